import numpy as np
import pytest
from scipy.optimize import minimize

from retinazoo.rig import sensitivity


def test_discrimination_leaves_each_response_out():
    rng = np.random.default_rng(0)
    plain, perturbed, largest = rng.random((7, 5)), rng.random((9, 5)), np.arange(9) < 4
    far, others = perturbed[largest].mean(axis=0), ~np.eye(9, dtype=bool)
    references = np.array(
        [x @ (far - np.delete(plain, n, 0).mean(axis=0)) for n, x in enumerate(plain)]
    )
    own = [
        x @ (perturbed[largest & others[n]].mean(axis=0) - plain.mean(axis=0))
        for n, x in enumerate(perturbed)
    ]
    assert sensitivity.discriminations(plain, perturbed, largest) == pytest.approx(
        [np.mean(references < x) for x in own]
    )


def test_the_optimal_filter_matches_a_constrained_optimisation():
    signal = np.array([300, 40, 8, 3, 1, 0.2])
    gain = sensitivity.optimal_gain(signal, 3.0, 0.5, 2.0)

    def loss(power):
        g = power / (signal + 3)
        return -np.log1p(g * signal / (0.5 + 3 * g)).sum()

    budget = {"type": "eq", "fun": lambda power: power.mean() + 0.5 - 2}
    best = minimize(loss, np.ones(6), bounds=[(0, None)] * 6, constraints=budget, tol=1e-12).x
    assert gain * (signal + 3) == pytest.approx(best, abs=1e-3) and gain[-1] == 0
