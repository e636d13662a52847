"""Awkward recordings give finite results and say what is wrong."""

import csv
import gc

import numpy as np
import pytest
from scipy import stats

from retinazoo import Recording, RetinazooError, RetinazooWarning
from retinazoo.models.spiking.encoders.movie import Movie
from retinazoo.models.spiking.fitting.repeat_likelihood import RepeatLikelihood
from tests import small

MODELS = ["lnp", "glm", "two_step_glm", "deep_glm"]


def awkward():
    arrays = small.recording(shape=(5,), cells=6)
    spikes = arrays["spikes"]
    spikes[:, :, :2] = 0
    spikes[[0, 3, 7], [300, 700, 900], 1] = 1
    spikes[:, :, 3] = spikes[:, :, 2]
    spikes[:, :, 4] = np.random.default_rng(1).poisson(0.5, spikes.shape[:2])
    arrays["stimulus"][:, 1] = 0.7
    ids = ["mute", "sparse", "twin_a", "twin_b", "fast", "=1+1 <b>$x$"]
    return Recording.from_arrays(**arrays, cell_ids=ids)


def table(run, name):
    with (run.path / "tables" / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("noise", ["poisson", "bernoulli"])
@pytest.mark.parametrize("name", MODELS)
def test_awkward_cells_are_named_and_give_finite_results(name, noise):
    data = awkward()
    run = small.train(
        name, data, figures=(name, noise) == ("glm", "poisson"), **{"model.noise": noise}
    )
    assert np.isfinite(run.model.predict_rates(data.blocks["repeats"].stimulus[0])).all()
    assert {"test/psth_r", "test/noise_corr_r2", "test/bits_per_spike"} < set(run.metrics)
    said = " ".join(run.warnings)
    for words in (
        "mute",
        "sparse (3 spikes)",
        "twin_a and cell twin_b",
        "fast (",
        "1 of the 5 pixels",
    ):
        assert words in said
    assert name == "deep_glm" or run.metrics["train/converged"] == 1

    cells = table(run, "cells")
    assert cells[0]["psth_r"] == ""
    defined = [float(cell["psth_r"]) for cell in cells if cell["psth_r"]]
    assert run.metrics["test/psth_r"] == pytest.approx(np.mean(defined))
    assert cells[5]["cell"] == "'=1+1 <b>$x$"
    assert "=1+1 &lt;b&gt;$x$" in run.report.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["linear", "subunits", "time_distributed", "space_time"])
@pytest.mark.parametrize("shape", [(), (1, 7), (2, 9)])
def test_every_encoder_trains_jointly_on_every_shape(encoder, shape):
    arrays = small.recording(shape, cells=2, frame=0.0167)
    settings = {"model.encoder": encoder, "figures": encoder in ("space_time", "subunits")}
    if encoder == "linear":
        settings["model.encoder.basis.count"] = 12
    run = small.train("glm", Recording.from_arrays(**arrays), **settings)
    assert run.model.predict_rates(arrays["stimulus"]).shape == arrays["spikes"].shape[1:]
    assert run.model.coupling_filters.any()
    assert "three or more cells" in run.report.read_text()
    assert encoder != "linear" or run.metrics["test/psth_r"] > 0.4


def test_a_blank_screen_and_coarse_bins_are_fitted():
    arrays = small.recording(cells=1, bin_size=0.1, frame=0.1)
    arrays["stimulus"][:] = 5
    run = small.train("two_step_glm", Recording.from_arrays(**arrays))
    rates = run.model.predict_rates(arrays["stimulus"])
    assert rates.mean() == pytest.approx(arrays["spikes"].mean() / 0.1, rel=0.1)
    assert run.model.refractory_periods.tolist() == [1]


def test_without_repeats_two_steps_point_to_glm_and_noise_metrics_are_left_out(tmp_path):
    data = Recording.from_arrays(**small.recording(trials=1, frames=2000))
    for name in "two_step_glm", "deep_glm":
        with pytest.raises(RetinazooError, match=r"needs repeats.*model=glm"):
            small.train(name, data)
    assert not list(tmp_path.iterdir())
    run = small.train("glm", data)
    assert not [name for name in run.metrics if "noise_corr" in name or "corrected" in name]
    assert "Left out: the test data has no repeats" in run.report.read_text()


def test_a_recording_without_a_stimulus_is_explained():
    with pytest.raises(RetinazooError, match="no stimulus"):
        small.train("lnp", Recording.from_arrays(np.ones((3, 500, 2)), 0.01))


def test_the_test_part_has_no_effect_on_the_weights():
    arrays = small.recording()
    first = small.train("deep_glm", Recording.from_arrays(**arrays)).model.state_dict()
    arrays["spikes"][:, 1620:] = 1
    arrays["stimulus"][405:] *= 5
    second = small.train("deep_glm", Recording.from_arrays(**arrays)).model.state_dict()
    assert all(first[name].equal(second[name]) for name in first)


def test_metrics_equal_a_direct_calculation():
    arrays = small.recording()
    data = Recording.from_arrays(**arrays)
    run = small.train("lnp", data, **{"model.scoring.repeats": 50000, "model.scoring.window": 0.01})
    start = run.model.split(data).test.start
    bins = slice(start, 2000 - (2000 - start) % 2)
    spikes, mean = (
        arrays["spikes"][:, bins],
        run.model.predict_rates(arrays["stimulus"])[bins] / 200,
    )
    gain = stats.poisson.logpmf(spikes, mean) - stats.poisson.logpmf(spikes, spikes.mean((0, 1)))
    bits = gain.sum((0, 1)) / spikes.sum((0, 1)) / np.log(2)
    assert run.metrics["test/bits_per_spike"] == pytest.approx(bits.mean(), rel=1e-4)
    psths = [x.reshape(-1, 2, 3).sum(axis=1) for x in (spikes.mean(axis=0), mean)]
    assert run.metrics["test/psth_r"] == pytest.approx(
        stats.pearsonr(*psths).statistic.mean(), abs=0.005
    )
    assert run.metrics["test/rate_ratio"] == pytest.approx(1, abs=0.005)


def test_a_cap_that_binds_is_reported():
    arrays = small.recording()
    run = small.train("lnp", Recording.from_arrays(**arrays), **{"model.max_rate": 25})
    assert run.model.predict_rates(arrays["stimulus"]).max() == pytest.approx(25)
    assert any("Raise model.max_rate" in warning for warning in run.warnings)


def test_simulate_warns_of_runaway_and_refuses_the_wrong_shape():
    arrays = small.recording()
    model = small.untrained("glm", Recording.from_arrays(**arrays))
    model.couplings.weights.detach().fill_(2.0)
    with pytest.warns(RetinazooWarning, match="Runaway activity"):
        assert model.simulate(arrays["stimulus"], repeats=4).spikes.shape == (4, 2000, 3)
    with pytest.raises(RetinazooError, match=r"\(frame, 3, 1\), not \(10, 4, 4\)"):
        model.predict_rates(np.zeros((10, 4, 4)))


@pytest.mark.parametrize(("name", "overrides"), [("lnp", {}), ("deep_glm", {})])
def test_encoders_follow_their_device(name, overrides):
    model = small.untrained(name, Recording.from_arrays(**small.recording()), **overrides)
    movie = model.to("meta").movie(np.zeros((1, 50, 3, 1)))
    drive = movie.drive(model, model.encoder.context, np.arange(2), 0, 100)
    assert (drive.device.type, drive.shape) == ("meta", (2, 100, 3))


@pytest.mark.parametrize("kind", [RepeatLikelihood, Movie])
def test_a_finished_stage_frees_what_it_trained_on(kind):
    def alive():
        gc.collect()
        return sum(type(one) is kind for one in gc.get_objects())

    data = Recording.from_arrays(**small.recording())
    stages, before = small.untrained("deep_glm", data).stages(data, 0), alive()
    for stage in stages:
        stage.prepare()
    assert alive() == before + 1
    for stage in stages:
        stage.finish()
    assert alive() == before
