"""The scores that the docs report on real data, as floors."""

import pytest

import retinazoo
from retinazoo.harness.storage.cards import find_model, read_card

FLOORS = {
    "two_step_glm": {"psth_r": 0.67, "noise_corr_cod": 0.87},
    "deep_glm": {"psth_r": 0.82, "noise_corr_cod": 0.90, "noise_corr_r2": 0.78},
}


def check(name, metrics):
    for metric, floor in FLOORS[name].items():
        assert metrics[f"test/{metric}"] >= floor
    assert metrics["test/runaway_fraction"] == 0
    assert metrics["test/rate_ratio"] == pytest.approx(1, abs=0.05)
    assert metrics["train/converged"] == 1


@pytest.mark.parametrize("name", ["two_step_glm", pytest.param("deep_glm", marks=pytest.mark.slow)])
def test_default_settings_reach_their_scores(real_data, name):
    real_data("rat_bars")
    check(name, retinazoo.train(name, "rat_bars", overrides={"figures": False}).metrics)


@pytest.mark.parametrize("name", FLOORS)
def test_the_pretrained_models_reach_them(name):
    check(name, read_card(find_model(f"{name}.rat_bars")).metrics)
