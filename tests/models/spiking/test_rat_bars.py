"""The scores that the docs report on real data, each with a floor near it."""

import pytest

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
        assert run.metrics["test/noise_corr_r2_high"] < 0


@pytest.mark.parametrize("name", FLOORS)
def test_the_pretrained_models_reach_them(name):
    check(name, read_card(find_model(f"{name}.rat_bars")).metrics)
