"""The scores that the docs report on real data, each with a floor near it."""

from dataclasses import replace

import numpy as np
import pytest

import retinazoo
from retinazoo.analysis.correlations import covariances, rebin
from retinazoo.analysis.scores import r_squared
from retinazoo.harness.storage.cards import find_model, read_card
from tests import small

FLOORS = {
    "lnp": {"psth_r": 0.67, "bits_per_spike": 0.88},
    "glm": {"psth_r": 0.70, "bits_per_spike": 2.0},
    "two_step_glm": {"psth_r": 0.67, "noise_corr_cod": 0.87, "noise_corr_r2": 0.66},
    "deep_glm": {
        "psth_r": 0.92,
        "bits_per_spike": 2.12,
        "noise_corr_cod": 0.90,
        "noise_corr_r2": 0.83,
    },
}


def check(name, metrics):
    for metric, floor in FLOORS[name].items():
        assert metrics[f"test/{metric}"] >= floor
    assert metrics["test/runaway_repeats"] == metrics["validation/runaway_repeats"] == 0
    assert metrics["test/rate_ratio"] == pytest.approx(1, abs=0.05)
    assert metrics["test/rate_over_recorded"] == pytest.approx(1, abs=0.1)
    assert metrics["train/converged"] == 1


@pytest.mark.parametrize(
    "name",
    ["two_step_glm", *(pytest.param(x, marks=pytest.mark.slow) for x in ("glm", "deep_glm"))],
)
def test_default_settings_reach_their_scores(real_data, name):
    real_data("rat_bars")
    run = small.with_defaults(name, "rat_bars")
    check(name, run.metrics)
    assert run.model.settings.max_rate == 1000
    assert run.warnings and all("Firing drifts" in warning for warning in run.warnings)
    if name == "glm":  # whose couplings overstate the noise correlations
        pairs = np.genfromtxt(run.path / "tables/pairs.csv", delimiter=",", names=True)
        assert 2 < pairs["model_noise_corr"].mean() / pairs["data_noise_corr"].mean() < 3.2
        assert run.metrics["test/noise_corr_r2"] < -1.8  # which independent cells score
        run.model.settings = replace(run.model.settings, max_rate=100)
        capped = run.model.evaluate(retinazoo.load_data("rat_bars"), 0).numbers()
        assert capped["test/psth_r"] == pytest.approx(run.metrics["test/psth_r"], abs=0.02)


@pytest.mark.parametrize("name", FLOORS)
def test_the_pretrained_models_reach_them(name):
    check(name, read_card(find_model(f"{name}.rat_bars")).metrics)


def test_the_pretrained_deep_glm_beats_a_copy_of_the_training_repeats(real_data):
    real_data("rat_bars")
    blocks, pairs = retinazoo.load_data("rat_bars").blocks, np.triu_indices(6, 1)
    spikes = blocks["test"].spikes[:, 200:], blocks["repeats"].spikes
    copied = r_squared(*(covariances(rebin(x, 10)).noise_share[pairs] for x in spikes))
    assert copied == pytest.approx(0.86, abs=0.005)
    assert read_card(find_model("deep_glm.rat_bars")).metrics["test/noise_corr_r2"] > copied


@pytest.mark.slow
def test_the_plain_fit_runs_away_and_two_steps_gain_from_a_drift_correction(real_data):
    real_data("rat_bars")
    brief = {"model.encoder.auto": None, "model.scoring.repeats": 300}
    plain = small.with_defaults("glm", "rat_bars", **brief, **{"model.stabilise": False}).metrics
    assert plain["test/runaway_repeats"] > 0.6 and plain["test/psth_r"] < 0.2
    corrected = {"model.drift_correction": True}
    run = small.with_defaults("two_step_glm", "rat_bars", **brief, **corrected)
    assert run.metrics["test/noise_corr_r2"] > 0.77 and not run.warnings
