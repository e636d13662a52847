"""The scores that the docs report on real data, as floors."""

import pytest

import retinazoo


@pytest.mark.parametrize(
    ("name", "floors"),
    [
        ("two_step_glm", {"psth_r": 0.67, "noise_corr_cod": 0.87}),
        ("deep_glm", {"psth_r": 0.82, "noise_corr_cod": 0.90, "noise_corr_r2": 0.78}),
    ],
)
def test_default_settings_reach_their_scores(real_data, name, floors):
    real_data("rat_bars")
    metrics = retinazoo.train(name, "rat_bars", overrides={"figures": False}).metrics
    for metric, floor in floors.items():
        assert metrics[f"test/{metric}"] >= floor
    assert metrics["test/runaway_fraction"] == 0
    assert metrics["test/rate_ratio"] == pytest.approx(1, abs=0.05)
    assert metrics["train/converged"] == 1
