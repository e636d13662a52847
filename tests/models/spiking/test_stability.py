"""The joint fit, on cells whose bursts it takes for self-excitation."""

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo import Recording
from retinazoo.harness.running.loop import Loop
from retinazoo.models.spiking.fitting.problems import filters_problem
from retinazoo.models.spiking.fitting.stability import Stabiliser, encoded_fields
from tests import small


def bursty(frames=12_000):
    """Two cells share episodes of a high rate, which the stimulus does not explain."""
    rng = np.random.default_rng(0)
    stimulus = rng.standard_normal(frames)
    episodes = np.convolve(rng.random(frames) < 0.02, np.ones(5), "same").clip(max=1)
    rates = 0.03 * np.exp(0.3 * np.roll(stimulus, 2) + 2.5 * episodes)
    spikes = rng.poisson(rates.repeat(4)[None, :, None] * np.ones(2))
    return Recording.from_arrays(spikes, 0.005, stimulus, 0.02)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return small.train("glm", bursty(), **{"model.stabilise": False, "output_dir": str(folder)})


def test_the_plain_fit_runs_away_and_says_in_how_many_repeats(plain):
    assert plain.metrics["test/runaway_repeats"] >= plain.metrics["test/runaway_fraction"] > 0.1
    assert plain.metrics["test/rate_over_recorded"] > 3
    assert any("model.stabilise=true" in warning for warning in plain.warnings)


@pytest.mark.parametrize("nonlinearity", ["auto", "exp"])
def test_the_default_fit_is_stable_and_reloads(plain, nonlinearity):
    run = small.train("glm", bursty(), **{"model.nonlinearity": nonlinearity})
    assert run.metrics["test/runaway_repeats"] == 0 and run.metrics["train/converged"] == 1
    assert run.metrics["test/rate_over_recorded"] == pytest.approx(1, abs=0.2)
    assert "The plain fit excited itself" in run.report.read_text()
    model = retinazoo.load(run.path)
    assert model.coupled_kind == ("softplus" if nonlinearity == "auto" else "exp")
    assert np.array_equal(model.coupling_filters, run.model.coupling_filters)
    if nonlinearity == "auto":
        assert run.metrics["test/bits_per_spike"] > plain.metrics["test/bits_per_spike"]
    else:
        assert model.layout.restrained_cells == ["0", "1"]


def test_a_fit_that_is_stable_stays_at_its_maximum_likelihood(trained):
    model, unchecked = trained("glm").model, small.train("glm", **{"model.stabilise": False}).model
    assert not model.layout.softened and not model.layout.restrained_cells
    assert np.array_equal(model.coupling_filters, unchecked.coupling_filters)


def test_the_cap_does_not_change_the_fit():
    low, high = (small.train("glm", bursty(), **{"model.max_rate": x}).model for x in (100, 1000))
    assert np.array_equal(low.coupling_filters, high.coupling_filters)


def test_a_run_resumes_across_the_change_of_nonlinearity(monkeypatch, cli, tmp_path):
    bursty().save("cells.h5")
    data = {"data": "file", "data.path": "cells.h5"}
    options = small.settings("glm", True) | data
    arguments = ["model=glm", *(small.override(*item) for item in options.items())]
    assert cli("train", *arguments, "output_dir=whole")[0] == 0
    save = Loop.save

    def stop_once_softened(self):
        save(self)
        if self.model.layout.softened:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Loop, "save", stop_once_softened)
        assert cli("train", *arguments, "output_dir=cut")[0] != 0
    assert cli("train", "resume=cut")[0] == 0
    whole, resumed = (retinazoo.load(tmp_path / name) for name in ("whole", "cut"))
    assert resumed.coupling_filters == pytest.approx(whole.coupling_filters, abs=1e-4)


def test_the_penalty_and_its_derivatives_are_those_of_autograd(plain):
    model = plain.model
    train = model.split(bursty()).train
    problem = filters_problem(model, train, model.couplings, True)
    stabiliser, raises = Stabiliser(model, train, encoded_fields, 0), torch.tensor([2.0, 5.0])
    weights = torch.cat([x.detach().view(2, -1) for x in problem.parameters], dim=1).double()
    restrained = stabiliser.restrained(problem.likelihood, raises, problem.parameters)
    (value, gradient), (bare, bare_gradient) = (
        x.evaluate(weights, torch.arange(2)) for x in (restrained, problem.likelihood)
    )
    penalty = stabiliser.penalty(raises)
    (expected,) = torch.autograd.grad(penalty, model.couplings.weights)
    assert float((value - bare).sum()) == pytest.approx(penalty.item(), rel=1e-4)
    added = (gradient - bare_gradient)[:, -expected.shape[1] :]
    assert added.numpy() == pytest.approx(expected.numpy(), rel=1e-3, abs=1e-2)


@pytest.mark.slow
def test_a_network_is_restrained_too():
    longer = {
        "model.encoder": "time_distributed",
        "model.nonlinearity": "exp",
        "model.encoder.training.steps_per_epoch": 60,
        "model.encoder.training.learning_rate": 0.01,
        "model.encoder.training.clip_duration": 3,
    }
    unchecked, run = (
        small.train("glm", bursty(), **longer, **{"model.stabilise": x}) for x in (False, True)
    )
    assert unchecked.metrics["test/runaway_repeats"] > 0
    assert run.metrics["test/runaway_repeats"] == 0 and run.model.layout.restrained_cells


def test_two_steps_can_be_restrained():
    """Each repeat has episodes of its own, so the couplings must make them."""
    one = bursty(30_000)
    spikes, stimulus = one.spikes.reshape(30, -1, 2), np.random.default_rng(1).normal(size=1000)
    data = Recording.from_arrays(spikes, 0.005, stimulus, 0.02)
    more = {"model.scoring.repeats": 300, "model.ensemble": 200}
    unchecked, run = (
        small.train("two_step_glm", data, **more, **{"model.stabilise": x}) for x in (False, True)
    )
    assert unchecked.metrics["test/runaway_fraction"] > 0 == run.metrics["test/runaway_fraction"]


@pytest.mark.slow
def test_flashes_are_stable_by_default(real_data):
    flashes = {
        "data.path": str(real_data("flashes")),
        "data.time_unit": "s",
        "data.bin_size": 0.005,
        "data.stimulus": "stimulus:0",
        "data.frame_times": "stimulus:1",
    }
    metrics = small.with_defaults("glm", "file", **flashes).metrics
    assert metrics["test/runaway_repeats"] == 0 and metrics["test/bits_per_spike"] > 2.05
    for name in "rate_ratio", "rate_over_recorded":
        assert metrics[f"test/{name}"] == pytest.approx(1, abs=0.2)
