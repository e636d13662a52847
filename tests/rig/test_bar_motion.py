import numpy as np
import pytest

from retinazoo.rig.bar_motion import Oscillator, perturbation_shapes

OSCILLATOR = Oscillator(9.4, 0.05, 73)


def test_the_oscillators_covariance_is_that_of_its_equation_and_of_its_spectrum():
    rng, dt, (x, v), path = np.random.default_rng(0), 0.001, np.zeros((2, 8000)), []
    for _ in range(1600):
        v += dt * (-(9.4**2) * x - v / 0.05) + np.sqrt(
            2 / 0.05 * dt
        ) * 9.4 * 73 * rng.standard_normal(8000)
        x = x + dt * v
        path.append(x)
    covariance = OSCILLATOR.covariance(11, 0.02, pinned=False)
    assert np.cov(path[1399::20]) == pytest.approx(covariance, abs=0.05 * 73**2)
    assert OSCILLATOR.power(np.arange(-200, 200, 0.01)).sum() * 0.01 == pytest.approx(
        73**2, rel=1e-3
    )


def test_trajectories_rest_at_both_ends_and_shapes_follow_the_formulas():
    deviations = np.std(
        [OSCILLATOR.trajectory(np.random.default_rng(n)) for n in range(300)], axis=0
    )
    assert deviations[0] == 0 and deviations[[1, -1]].max() < 8 and 50 < deviations[22] < 73
    shapes, t = perturbation_shapes(np.random.default_rng(0)), 2 * np.pi * np.arange(16) / 16
    assert (shapes**2).mean(axis=1) == pytest.approx(1) and shapes[:, 0] == pytest.approx(0)
    for index, formula in (
        (2, np.cos(3 * t) - 1),
        (7, 1 - np.cos(t)),
        (11, np.sin(3 * t) / 3 - np.sin(t)),
    ):
        assert shapes[index] == pytest.approx(formula / np.sqrt(np.mean(formula**2)))
    assert [shapes[12] @ shapes[13], shapes[14] @ shapes[15]] == pytest.approx([0, 0], abs=1e-9)
