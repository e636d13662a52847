"""Softplus and saturating fits, against SciPy's optimiser on likelihoods written out here."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from retinazoo import Block, Recording
from retinazoo.simulator.network import Bend, Network
from tests import small
from tests.models.spiking.test_fits import (
    COUPLED,
    EXACT,
    spike_columns,
    stimulus_columns,
    training_rows,
)

BIN, KNEE, TOP = 0.004, 0.05, 0.6
BENT = Bend(np.full(3, KNEE), np.full(3, TOP))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    network = Network(rng.normal(0, 0.5, (3, 3, 4)), np.array([1, 2, 2]), BIN, bend=BENT)

    def block(movies, repeats, frames):
        stimulus = rng.standard_normal((movies, frames, 2, 2))
        drive = np.roll(stimulus, 2, axis=1).repeat(4, axis=1).reshape(movies, -1, 4)[:, :, :3]
        spikes = [network.simulate(3 * x - 2, repeats, i).counts for i, x in enumerate(drive)]
        return Block(np.concatenate(spikes), stimulus, 4 * BIN)

    blocks = {"train": (10, 1, 300), "repeats": (1, 60, 20), "test": (1, 3, 500)}
    return Recording({name: block(*size) for name, size in blocks.items()}, BIN)


def optimum(x, counts, ridges, bent, cell, noise):
    """The weights on the columns of `x`, and then those of the nonlinearity `bent`."""
    x, counts, ridges = (torch.tensor(a, dtype=torch.float64) for a in (x, counts, ridges))

    def objective(values):
        values = torch.tensor(values, requires_grad=True)
        weights, logs = values.split([x.shape[1], bent.size])
        knee, *top = (bent.origins[cell] + logs).exp()
        intensity = knee * torch.logaddexp(x @ weights - knee.log(), torch.zeros(1))
        intensity = (1 / (1 / intensity + 1 / top[0]) if top else intensity) + 1e-300
        partition = intensity if noise == "poisson" else intensity.log1p()
        value = (partition - counts * intensity.log()).sum()
        value = value + (ridges @ weights.square() + logs.square().sum()) / 2
        return value.item(), torch.autograd.grad(value, values)[0].numpy()

    start = np.zeros(x.shape[1] + bent.size)
    return minimize(objective, start, jac=True, method="BFGS", options={"gtol": 1e-7}).x


def fitted(cell, *parameters):
    return np.concatenate([x[cell].detach().numpy().ravel() for x in parameters])


@pytest.mark.parametrize(("kind", "noise"), [("softplus", "bernoulli"), ("saturating", "poisson")])
def test_the_joint_fit_is_the_optimum(data, kind, noise):
    settings = {"model.nonlinearity": kind, "model.noise": noise}
    model = small.train("glm", data, **COUPLED, **settings).model
    block, cell, bent = data.blocks["train"], 1, model.couplings.nonlinearity
    spikes, free = spike_columns(model, block, cell)
    rows = training_rows(model, data) & free
    x = np.concatenate([stimulus_columns(model, block), spikes], axis=2)[rows]
    counts = block.spikes[rows][:, cell].clip(max=1 if noise == "bernoulli" else None)
    x, ridges = np.column_stack([x, np.ones(len(x))]), [2.0] * x.shape[1] + [0]
    encoder = model.encoder
    found = fitted(cell, encoder.weights, model.couplings.weights, encoder.bias, bent.weights)
    assert found == pytest.approx(optimum(x, counts, ridges, bent, cell, noise), abs=2e-3)


@pytest.mark.parametrize("kind", ["softplus", "saturating"])
def test_the_couplings_step_is_the_optimum_with_a_free_field_per_bin(data, kind):
    model = small.train("two_step_glm", data, **COUPLED, **{"model.nonlinearity": kind}).model
    block, cell, bent = data.blocks["repeats"], 1, model.couplings.nonlinearity
    spikes, free = spike_columns(model, block, cell)
    counts = block.spikes[:, :, cell]
    rows = free & counts.any(axis=0)
    bins = np.unique(np.nonzero(rows)[1], return_inverse=True)[1]
    x = np.hstack([spikes[rows], np.eye(bins.max() + 1)[bins]])
    ridges = [2.0] * spikes.shape[2] + [0] * (bins.max() + 1)
    expected = optimum(x, counts[rows], ridges, bent, cell, "poisson")
    found = fitted(cell, model.couplings.weights, bent.weights)
    assert found == pytest.approx(
        np.delete(expected, np.s_[spikes.shape[2] : -bent.size]), abs=0.01
    )
    assert abs(found).max() > 0.1


def test_a_planted_saturation_is_learned_and_beats_the_exponential():
    rng = np.random.default_rng(0)
    stimulus = rng.standard_normal((40000, 3))
    rates = BENT.intensity(6 * np.roll(stimulus, 2, axis=0) - 2)
    data = Recording.from_arrays(rng.poisson(rates)[None], 0.05, stimulus, 0.05)
    settings = {**EXACT, "model.encoder.basis.count": 8, "model.encoder.ridge": 0.01}
    runs = {
        kind: small.train("lnp", data, **settings, **{"model.nonlinearity": kind})
        for kind in ("exp", "softplus", "saturating")
    }
    bits = [run.metrics["test/bits_per_spike"] for run in runs.values()]
    assert bits == sorted(bits)
    model = runs["saturating"].model
    assert model.nonlinearity.bend().tops == pytest.approx(TOP, rel=0.35)
    error = (model.predict_rates(stimulus) * 0.05 - rates)[2:]
    sampling_error = np.sqrt(27 * rates.mean() / 28000)  # of 27 weights, from the training bins
    assert np.sqrt(np.mean(error**2)) < 1.5 * sampling_error
    simulated = model.simulate(stimulus[:500], repeats=400).spikes
    assert simulated.mean(axis=0)[2:] == pytest.approx(rates[2:500], abs=0.15)


@pytest.mark.parametrize("join", ["calibrate", "mean_field", "refit"])
@pytest.mark.parametrize("encoder", ["linear", "subunits"])
def test_every_join_keeps_roughly_the_rate(data, join, encoder):
    settings = {"model.nonlinearity": "saturating", "model.join": join, "model.encoder": encoder}
    settings |= {"model.encoder.basis.count": 16} if encoder == "linear" else small.LONGER
    run = small.train("two_step_glm", data, **settings, **{"model.ensemble": 200})
    assert run.metrics["test/rate_ratio"] == pytest.approx(
        1, abs=0.04 if join == "calibrate" else 0.2
    )
    assert run.metrics["test/bits_per_spike"] > 0
