"""Recordings that drift, or whose stimulus goes wrong part of the way."""

import re

import numpy as np
import pytest

import retinazoo
from retinazoo import Recording
from tests import small


def misaligned(share):
    """Two minutes, in which the logged stimulus is the one shown for only a share of the time."""
    rng = np.random.default_rng(0)
    logged = rng.standard_normal(6000)
    shown = np.where(np.arange(6000) < share * 6000, logged, rng.standard_normal(6000))
    spikes = rng.poisson(
        0.04 * np.exp(1.2 * np.roll(shown, 2).repeat(2))[None, :, None] * np.ones(2)
    )
    return Recording.from_arrays(spikes, 0.01, logged, 0.02)


@pytest.mark.parametrize(
    ("name", "share"), [("lnp", 0.4), ("lnp", 0.7), ("lnp", 0.9), ("glm", 0.7)]
)
def test_the_run_says_when_the_stimulus_stops_predicting(name, share):
    run = small.train(name, misaligned(share))
    (warning,) = (x for x in run.warnings if "stops predicting" in x)
    assert float(re.search(r"about (\S+) s", warning)[1]) == pytest.approx(
        120 * share, abs=6
    )  # 3 stretches
    assert ("worse than a constant" in warning) == (run.metrics["test/bits_per_spike"] < 0)


def test_a_sound_recording_gets_no_such_warning():
    assert not any("predicting" in x for x in small.train("lnp", misaligned(1)).warnings)


def test_the_rate_is_set_against_the_recorded_one():
    arrays = small.recording()
    arrays["spikes"][:, 1600:] = np.random.default_rng(0).binomial(arrays["spikes"][:, 1600:], 0.5)
    run = small.train("two_step_glm", Recording.from_arrays(**arrays))
    assert run.metrics["test/rate_ratio"] == pytest.approx(1, abs=0.1)
    assert run.metrics["test/rate_over_recorded"] == pytest.approx(2, abs=0.3)
    assert any("times the recorded rate" in warning for warning in run.warnings)


@pytest.fixture(scope="module")
def drifting():
    """Independent cells, whose shared gain falls from 1.8 to 0.2."""
    rng = np.random.default_rng(0)
    stimulus = rng.standard_normal(800)
    rates = 0.15 * np.exp(0.5 * np.roll(stimulus, 2).repeat(4))[:, None] * np.ones(4)
    spikes = rng.poisson(rates * np.linspace(1.8, 0.2, 60)[:, None, None])
    return Recording.from_arrays(spikes, 0.005, stimulus, 0.02)


def both(name, data, **settings):
    plain, fixed = (
        small.train(name, data, **settings, **{"model.drift_correction": x}) for x in (False, True)
    )
    assert any("model.drift_correction=true" in warning for warning in plain.warnings)
    assert not any("drifts" in warning for warning in fixed.warnings)
    return plain, fixed


def test_drift_is_kept_out_of_couplings_and_noise_correlations(drifting):
    runs, between = both("two_step_glm", drifting), ~np.eye(4, dtype=bool)
    plain, fixed = (run.model.coupling_filters[between].mean() for run in runs)
    assert plain > 0.05 and abs(fixed) < 0.1 * plain
    plain, fixed = (
        np.genfromtxt(run.path / "tables/pairs.csv", delimiter=",", names=True)["data_noise_corr"]
        for run in runs
    )
    assert plain.min() > 0.05 and abs(fixed).max() < 0.03


def test_drift_is_kept_out_of_maximum_entropy_couplings(drifting):
    runs = both("maxent", drifting, **{"model.stimulus_dependent": True})
    plain, fixed = (run.model.couplings[np.triu_indices(4, 1)].mean() for run in runs)
    assert plain > 0.2 and abs(fixed) < 0.15 * plain


def test_drift_is_kept_out_of_a_decoders_synergy(drifting):
    window = {"model.window": 0.02, "model.duration": 0.08}
    plain, fixed = (run.metrics["synergy/r2"] for run in both("linear_decoder", drifting, **window))
    assert plain < -0.01 and abs(fixed) < 0.3 * abs(plain)


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
def test_drift_is_kept_out_of_the_overview(drifting):
    plain, fixed = (
        retinazoo.evaluate(
            analysis="overview",
            data=drifting,
            overrides={"analysis.drift_correction": x, "figures": False},
        )
        for x in (False, True)
    )
    assert any("analysis.drift_correction=true" in warning for warning in plain.warnings)
    assert plain.metrics["correlation/noise"] > 0.1 > 0.01 > abs(fixed.metrics["correlation/noise"])


def test_a_lost_unit_is_named_and_the_stimulus_is_not_blamed():
    arrays = small.recording(cells=5, trials=1, frames=4000)
    arrays["spikes"][0, 12_800:, 3] = 0
    arrays["spikes"][0, 15_000, 3] = 1
    (warning,) = (
        x for x in small.train("lnp", Recording.from_arrays(**arrays)).warnings if "bits" in x
    )
    assert "cell 3 (" in warning and "stimulus" not in warning


def test_a_blank_screen_is_not_a_failure_of_the_stimulus():
    rng = np.random.default_rng(0)
    shown = rng.standard_normal(6000) * (np.arange(6000) < 5100)
    spikes = rng.poisson(
        0.04 * np.exp(1.2 * np.roll(shown, 2).repeat(2))[None, :, None] * np.ones(2)
    )
    run = small.train("lnp", Recording.from_arrays(spikes, 0.01, shown, 0.02))
    assert not any("stops predicting" in warning for warning in run.warnings)
