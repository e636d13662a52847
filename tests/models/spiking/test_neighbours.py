"""Couplings between neighbours only."""

import numpy as np
import pytest

import retinazoo
from retinazoo import Block, Recording
from retinazoo.analysis.mosaics import distance_matrix
from retinazoo.simulator.network import Network
from tests import small

CELLS, BIN = 10, 0.004
NEXT = np.roll(np.eye(CELLS), 1, axis=0)
RING = (NEXT + NEXT.T) > 0


@pytest.fixture(scope="module")
def blocks():
    """Each cell of a ring excites the two beside it, and all follow the stimulus alike."""
    rng = np.random.default_rng(0)
    network = Network(RING[..., None] * np.array([0.7, 0.4]), np.full(CELLS, 2), BIN, "bernoulli")

    def block(frames, repeats):
        stimulus = rng.standard_normal(frames)
        field = np.tile(0.5 * stimulus.repeat(4)[:, None] - 3, CELLS)
        return Block(network.simulate(field, repeats, frames).counts, stimulus, 4 * BIN)

    return {"train": block(12000, 1), "repeats": block(200, 60), "test": block(100, 30)}


@pytest.mark.parametrize("name", ["glm", "two_step_glm"])
def test_without_positions_the_neighbours_are_the_correlated_cells(blocks, name):
    chosen = blocks if name == "two_step_glm" else {"train": blocks["train"]}
    sharp = {"model.couplings.basis.count": 10, "model.encoder.basis.count": 16}
    sharp["model.noise"] = "bernoulli"
    run = small.train(name, Recording(chosen, BIN), **sharp, **{"model.couplings.neighbours": 2})
    filters = retinazoo.load(run.path).coupling_filters
    assert np.array_equal(filters.any(axis=2), RING | np.eye(CELLS, dtype=bool))
    assert filters[RING][:, :2].mean(axis=0) == pytest.approx([0.7, 0.4], abs=0.12)
    assert "coupled to 2 neighbours" in run.report.read_text()


def test_with_positions_they_are_the_nearest(blocks):
    positions = np.random.default_rng(0).random((CELLS, 2))
    data = Recording(blocks, BIN, positions=positions)
    model = small.train("two_step_glm", data, **{"model.couplings.neighbours": 3}).model
    nearest = distance_matrix(positions).argsort(axis=1).argsort(axis=1) <= 3
    assert np.array_equal(model.coupling_filters.any(axis=2), nearest)


def test_a_cell_is_fitted_as_if_only_its_neighbours_were_recorded(blocks):
    data, exact = Recording(blocks, BIN), {"trainer.precision": 64, "model.solver.tolerance": 1e-12}
    sparse = small.train("two_step_glm", data, **exact, **{"model.couplings.neighbours": 2}).model
    dense = small.train("two_step_glm", data.with_cells(["3", "4", "5"], "cells"), **exact).model
    assert sparse.coupling_filters[4, 3:6] == pytest.approx(dense.coupling_filters[1], abs=1e-4)
