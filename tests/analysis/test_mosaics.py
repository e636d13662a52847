"""Regularity and alignment, on random and planted points."""

import numpy as np
import pytest

from retinazoo.analysis import mosaics


def test_random_points_have_the_regularity_of_a_rayleigh_distribution():
    points = np.random.default_rng(0).random((20000, 2))
    assert mosaics.regularity_index(points) == pytest.approx(np.sqrt(np.pi / (4 - np.pi)), abs=0.04)


def test_planted_alignment_is_found():
    rng = np.random.default_rng(0)
    lattice = np.indices((8, 8)).reshape(2, -1).T

    def z(offset):
        on, off = (lattice + rng.normal(0, 0.08, lattice.shape) for _ in range(2))
        return mosaics.alignment_z(on + offset, off)

    assert z(0) < -1.5
    assert z(0.5) > 1.5
    assert abs(np.mean([z(rng.random(2)) for _ in range(100)])) < 0.3
