"""Repeats with planted signal and noise covariances."""

import numpy as np

SIGNAL = np.array([[2.0, 0.6], [0.6, 1.0]])
NOISE = np.array([[1.0, -0.5], [-0.5, 3.0]])


def gaussian(repeats, bins=20000):
    rng = np.random.default_rng(0)
    signal = rng.multivariate_normal([5, 5], SIGNAL, bins)
    return signal, signal + rng.multivariate_normal([0, 0], NOISE, (repeats, bins))
