"""Planted truth in the simulated mosaic."""

import numpy as np
import pytest

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.datasets.simulated.mosaic import Mosaic
from retinazoo.simulator.network import Network
from tests import small

LINEAR = Mosaic("mosaic", "checkerboard", 2, False, 1.0, duration=600, repeats=300, seed=0)
FULL_SIZE = {"model.encoder.basis.count": 8, "model.scoring.repeats": 300, "model.ensemble": 300}


def similarity(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.mark.parametrize(
    ("name", "settings"), [("glm", {}), ("two_step_glm", {"model.join": "refit"})]
)
def test_planted_filters_and_couplings_are_recovered(name, settings):
    run = small.train(name, LINEAR.load(), **FULL_SIZE, **settings)
    model, between = run.model, ~np.eye(4, dtype=bool)
    for found, planted in zip(model.stimulus_filters, LINEAR.stimulus_filters, strict=True):
        assert similarity(found, planted) > 0.93
        assert (found * planted).sum() / (planted**2).sum() == pytest.approx(1, abs=0.1)
    found, planted = model.coupling_filters, LINEAR.network.filters
    assert similarity(found[between], planted[between]) > 0.9
    # History is compared as gain, since a closed bin and a gain of 1% are alike in the data.
    lags = np.arange(1, 26)
    gain = np.exp(found[~between]) * (lags >= model.refractory_periods[:, None])
    assert gain == pytest.approx(np.exp(planted[~between]) * (lags >= 2), abs=0.15)
    assert run.metrics["test/psth_r_corrected"] > 0.95
    assert run.metrics["train/converged"] == 1


@pytest.mark.parametrize("name", ["glm", "two_step_glm"])
@pytest.mark.parametrize("bin_size", [0.0005, 1 / 600, 0.005, 0.01])
def test_history_in_the_first_bin_is_recovered_at_any_bin_size(name, bin_size):
    stimulus = np.random.default_rng(0).standard_normal(1000)
    field = np.log(0.2) + 0.15 * stimulus.repeat(4)[:, None]
    planted = Network(np.full((1, 1, 1), -1.0), np.ones(1, dtype=int), bin_size)
    spikes = planted.simulate(field, 40, 0).counts
    data = Recording.from_arrays(spikes, bin_size, stimulus, 4 * bin_size)
    history = small.train(name, data).model.coupling_filters[0, 0]
    assert history[:3] == pytest.approx([-1, 0, 0], abs=0.15)


@pytest.mark.parametrize("name", ["glm", "two_step_glm"])
def test_planted_refractory_periods_are_recovered_and_kept_in_simulation(name):
    periods, stimulus = np.array([1, 2, 3, 5]), np.random.default_rng(0).standard_normal(500)
    field = np.log(0.05) + 0.5 * stimulus.repeat(10)[:, None] * np.ones(4)
    spikes = Network(np.zeros((4, 4, 1)), periods, 1 / 600).simulate(field, 20, 0).counts
    model = small.train(name, Recording.from_arrays(spikes, 1 / 600, stimulus, 1 / 60)).model
    assert model.refractory_periods.tolist() == periods.tolist()
    simulated = model.simulate(stimulus, 20).spikes
    shortest = [min(np.diff(np.flatnonzero(x)).min() for x in cell.T) for cell in simulated.T]
    assert shortest == periods.tolist()


def test_two_steps_do_not_mistake_shared_signal_for_coupling():
    uncoupled = Mosaic("mosaic", "bars", 2, True, 0.0, duration=300, repeats=300, seed=0).load()
    between = ~np.eye(4, dtype=bool)
    joint, two_step = (
        abs(small.train(name, uncoupled).model.coupling_filters[between].mean(axis=1)).max()
        for name in ("glm", "two_step_glm")
    )
    assert two_step < 0.03 < joint  # a neighbour's planted filter would average 0.14


@pytest.mark.parametrize("encoder", ["time_distributed", "space_time"])
def test_a_cnn_learns_what_no_linear_filter_can(encoder):
    rng = np.random.default_rng(0)
    stimulus = rng.choice([-1.0, 1.0], (12000, 2))
    agree = np.roll(stimulus.prod(axis=1), 2).repeat(2)
    spikes = rng.poisson(0.3 * np.exp(agree))[None, :, None]
    data = Recording.from_arrays(spikes, 0.01, stimulus, 0.02)
    longer = {
        "model.encoder": encoder,
        "model.encoder.channels": 4,
        "model.encoder.duration": 0.06,
        "model.encoder.training.steps_per_epoch": 150,
        "model.encoder.training.learning_rate": 0.01,
    }
    rates = small.train("lnp", data, **longer).model.predict_rates(stimulus)
    assert similarity(rates, agree) > 0.9
    assert abs(similarity(small.train("lnp", data).model.predict_rates(stimulus), agree)) < 0.1


def test_windows_find_receptive_fields_in_a_large_frame():
    arrays = small.recording(shape=(9, 14), cells=1, trials=4, frames=3000)
    arrays["stimulus"] = np.roll(arrays["stimulus"], (6, 11), axis=(1, 2))
    run = small.train("lnp", Recording.from_arrays(**arrays), **{"model.encoder.max_pixels": 9})
    energy = (run.model.stimulus_filters[0] ** 2).sum(axis=0)
    assert np.unravel_index(energy.argmax(), energy.shape) == (6, 11)
    assert np.count_nonzero(energy) == 9
    assert any("3 × 3 pixels" in warning for warning in run.warnings)


def test_couplings_come_from_another_run(trained):
    donor = trained("two_step_glm")
    blocks = retinazoo.load_data("mosaic", side=2, duration=40, stimulus="checkerboard").blocks
    unrepeated = Recording({"train": blocks["train"]}, donor.model.bin_size)
    run = small.train("two_step_glm", unrepeated, **{"model.couplings_from": donor.path})
    assert np.array_equal(run.model.coupling_filters, donor.model.coupling_filters)
    with pytest.raises(RetinazooError, match="same cells"):
        small.train("two_step_glm", **{"data.side": 1, "model.couplings_from": donor.path})
    with pytest.raises(RetinazooError, match="no couplings"):
        small.train("two_step_glm", **{"model.couplings_from": trained("lnp").path})
