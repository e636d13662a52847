"""A small coupled network, and a field to drive it."""

import numpy as np

from retinazoo.simulator.network import Network

BIN = 0.002
FIELD = np.log(0.08) + np.sin(np.arange(150)[:, None] / 9 + np.arange(3))


def network(noise="poisson", strength=1.0):
    filters = np.zeros((3, 3, 5))
    filters[1, 0] = [0, 1.0, 0.5, 0, 0]
    filters[2, 1] = [-1.0, -0.5, 0, 0, 0.6]
    filters[0, 0] = [0, 0, -1.0, -0.5, 0.3]
    return Network(strength * filters, np.array([3, 1, 2]), BIN, noise)
