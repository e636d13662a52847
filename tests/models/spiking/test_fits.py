"""Fits against scikit-learn, on design matrices that are written out here."""

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from retinazoo import Block, Recording
from retinazoo.models.spiking.bases import laplacian
from retinazoo.simulator.network import Network
from tests import small

CELLS, TRIALS, FRAMES, HOLD, BIN = 3, 10, 300, 4, 0.004
EXACT = {
    "trainer.precision": 64,
    "model.solver.tolerance": 1e-13,
    "model.encoder.ridge": 2.0,
    "model.encoder.laplacian": 0.0,
}
COUPLED = {**EXACT, "model.couplings.ridge": 2.0, "model.couplings.l1": 0.0}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    filters = rng.normal(0, 0.25, (CELLS, CELLS, 4))
    network = Network(filters, np.array([1, 2, 3]), BIN, "bernoulli")

    def block(movies, repeats, frames):
        stimulus = 3 + 2 * rng.standard_normal((movies, frames, 2, 2))
        drive = np.roll(stimulus, 2, axis=1).repeat(HOLD, axis=1).reshape(movies, -1, 4)
        fields = -3.2 + 0.3 * drive[:, :, :CELLS]
        spikes = [network.simulate(field, repeats, i).counts for i, field in enumerate(fields)]
        return Block(np.concatenate(spikes), stimulus, HOLD * BIN)

    blocks = {"train": (TRIALS, 1, FRAMES), "repeats": (1, 40, 25), "test": (1, 3, 50)}
    return Recording({name: block(*size) for name, size in blocks.items()}, BIN)


def filtered(signals, basis):
    """(trial, time, signal) through (lag, function), as (trial, time, signal × function)."""
    columns = [lfilter(function, 1, signals, axis=1) for function in basis.T]
    return np.stack(columns, axis=3).reshape(*signals.shape[:2], -1)


def stimulus_columns(model, block):
    frames = (block.stimulus - float(model.stimulus_mean)) / float(model.stimulus_scale)
    by_bin = frames.repeat(HOLD, axis=1).reshape(len(frames), -1, 4)
    return filtered(by_bin, model.encoder.basis.numpy())


def spike_columns(model, block, cell):
    """Coupling then history features, and where the cell is free to fire."""
    earlier = np.pad(block.spikes.astype(float), ((0, 0), (1, 0), (0, 0)))[:, :-1]
    others, own = earlier * (np.arange(CELLS) != cell), earlier[:, :, [cell]]
    bases = model.couplings.basis.numpy(), model.couplings.history_basis.numpy()
    closed = np.append(np.ones(model.refractory_periods[cell] - 1), 0)
    free = lfilter(closed, 1, own[:, :, 0], axis=1) == 0
    return np.concatenate([filtered(others, bases[0]), filtered(own, bases[1])], axis=2), free


def training_rows(model, data):
    part = model.split(data).train
    rows = np.zeros(part.block.spikes.shape[:2], dtype=bool)
    rows[part.trials, part.start : part.stop] = True
    return rows


def scikit_learn(noise, x, y, ridge, **options):
    if noise == "poisson":
        fit = PoissonRegressor(alpha=ridge / len(y), solver="newton-cholesky", tol=1e-11)
    else:
        fit = LogisticRegression(C=1 / ridge, solver="newton-cholesky", tol=1e-11)
    fit.fit(x, y, **options)
    return np.append(fit.coef_, fit.intercept_)


def weights(model, cell, coupled=False):
    parts = [model.encoder.weights[cell].flatten(), model.encoder.bias[[cell]]]
    if coupled:
        parts.insert(1, model.couplings.weights[cell])
    return np.concatenate([part.detach().numpy() for part in parts])


@pytest.mark.parametrize("noise", ["poisson", "bernoulli"])
def test_the_joint_fit_equals_scikit_learn(data, noise):
    model = small.train("glm", data, **COUPLED, **{"model.noise": noise}).model
    block = data.blocks["train"]
    assert model.refractory_periods.tolist() == [1, 2, 2]  # capped at 10 ms
    for cell in range(CELLS):
        spikes, free = spike_columns(model, block, cell)
        rows = training_rows(model, data) & free
        x = np.concatenate([stimulus_columns(model, block), spikes], axis=2)[rows]
        expected = scikit_learn(noise, x, block.spikes[rows][:, cell], 2.0)
        assert weights(model, cell, coupled=True) == pytest.approx(expected, abs=1e-4)


def test_the_laplacian_penalty_equals_ridge_in_other_coordinates(data):
    model = small.train("lnp", data, **{**EXACT, "model.encoder.laplacian": 30.0}).model
    block, rows = data.blocks["train"], training_rows(model, data)
    quadratic = np.kron(2 * np.eye(4) + 30 * laplacian(2, 2) @ laplacian(2, 2), np.eye(4))
    back = np.linalg.inv(np.linalg.cholesky(quadratic)).T
    x = stimulus_columns(model, block)[rows] @ back
    expected = scikit_learn("poisson", x, block.spikes[rows][:, 0], 1.0)
    assert weights(model, 0)[:-1] == pytest.approx(back @ expected[:-1], abs=1e-5)


def test_the_l1_penalty_equals_scikit_learn(data):
    settings = {"model.noise": "bernoulli", "model.encoder.ridge": 0.0, "model.encoder.l1": 8.0}
    model = small.train("lnp", data, **{**EXACT, **settings}).model
    block, rows = data.blocks["train"], training_rows(model, data)
    fit = LogisticRegression(C=1 / 8, l1_ratio=1, solver="saga", tol=1e-9, max_iter=5000)
    fit.fit(stimulus_columns(model, block)[rows], block.spikes[rows][:, 0])
    found = weights(model, 0)[:-1]
    assert found == pytest.approx(fit.coef_[0], abs=1e-4)
    assert np.array_equal(found == 0, fit.coef_[0] == 0)
    assert 3 < np.count_nonzero(found == 0) < len(found)


@pytest.mark.parametrize("noise", ["poisson", "bernoulli"])
def test_the_couplings_step_equals_a_fit_with_a_free_field_per_bin(data, noise):
    model = small.train("two_step_glm", data, **COUPLED, **{"model.noise": noise}).model
    block, cell = data.blocks["repeats"], 1
    spikes, free = spike_columns(model, block, cell)
    counts = block.spikes[:, :, cell]
    rows = free & counts.any(axis=0)
    bins = np.unique(np.nonzero(rows)[1], return_inverse=True)[1]
    fields = 300 * np.eye(bins.max() + 1)[bins, 1:]  # so large that the ridge leaves them free
    expected = scikit_learn(noise, np.hstack([spikes[rows], fields]), counts[rows], 2.0)
    found = model.couplings.weights[cell].detach().numpy()
    assert found == pytest.approx(expected[: len(found)], abs=1e-3)
    assert abs(found).max() > 0.1


def test_the_refit_equals_a_fit_with_the_couplings_as_an_offset(data):
    model = small.train("two_step_glm", data, **COUPLED, **{"model.join": "refit"}).model
    block, cell = data.blocks["train"], 2
    spikes, free = spike_columns(model, block, cell)
    rows = training_rows(model, data) & free
    exposure = np.exp(spikes[rows] @ model.couplings.weights[cell].detach().numpy())
    expected = scikit_learn(
        "poisson",
        stimulus_columns(model, block)[rows],
        block.spikes[rows][:, cell] / exposure,
        2.0 * len(exposure) / exposure.sum(),
        sample_weight=exposure,
    )
    assert weights(model, cell) == pytest.approx(expected, abs=1e-4)
