import numpy as np
import pytest

import retinazoo
from retinazoo.analysis.correlations import (
    conditional_noise_correlation,
    covariances,
    detect_drift,
    noise_cross_correlogram,
    rebin,
)
from retinazoo.analysis.shuffles import share_left_together, shuffled_repeats

PAIRS = np.triu_indices(4, 1)


def counts(gains, shared=0.0, seed=0):
    """Poisson cells of mean 4, plus spikes that all of them share."""
    rng = np.random.default_rng(seed)
    rates = rng.uniform(2, 6, (300, 4)) * np.reshape(gains, (-1, 1, 1))
    return rng.poisson(rates) + rng.poisson(shared, (len(gains), 300, 1))


def test_slow_change_is_detected_and_a_gain_that_jumps_about_is_not():
    gains = np.linspace(0.9, 1.1, 30)
    found = detect_drift(counts(gains))
    assert found.detected and found.change == pytest.approx(0.17, abs=0.05)
    assert detect_drift(counts(np.where(np.arange(54) < 5, 1.2, 1))).detected
    rng = np.random.default_rng(0)
    alarms = [detect_drift(counts(rng.permutation(gains), seed=n)).detected for n in range(60)]
    assert np.mean(alarms) <= 0.05
    assert not detect_drift(counts(gains[:5])).detected


@pytest.mark.parametrize("shared", [0, 1])
def test_every_noise_measure_can_leave_drift_out(shared):
    x, truth = counts(np.linspace(0.4, 1.6, 60), shared), shared / (4 + shared)
    measures = (
        lambda fix: covariances(x, drift_correction=fix).noise_correlation[PAIRS].mean(),
        lambda fix: conditional_noise_correlation(x, fix).mean(axis=0)[PAIRS].mean(),
    )
    for measure in measures:
        assert measure(False) > truth + 0.15
        assert measure(True) == pytest.approx(truth, abs=0.02)
    plain, corrected = (noise_cross_correlogram(x, 0, 1, 3, fix) for fix in (False, True))
    assert plain.min() > 0.15
    assert corrected == pytest.approx(np.eye(7)[3] * shared / x[..., :2].var(), abs=0.02)


def test_a_local_shuffle_keeps_drift_and_removes_fast_noise():
    places = shuffled_repeats(60, 4, np.random.default_rng(0), drift_correction=True)
    assert (np.arange(60) == np.sort(places, axis=0).T).all() and share_left_together(places) == 0
    noise = [
        covariances(np.take_along_axis(x, places[:, None], axis=0)).noise[PAIRS].mean()
        for x in (counts(np.linspace(0.4, 1.6, 60), 1), counts(np.ones(60), 1))
    ]
    assert noise == pytest.approx([16 * np.linspace(0.4, 1.6, 60).var(), 0], abs=0.15)


def test_the_rats_first_repeats_double_its_noise_correlation(real_data):
    real_data("rat_bars")
    x = rebin(retinazoo.load_data("rat_bars").blocks["test"].spikes[:, 200:], 300)
    plain, later, corrected = (
        covariances(y, drift_correction=fix).noise_correlation[np.triu_indices(6, 1)].mean()
        for y, fix in ((x, False), (x[5:], False), (x, True))
    )
    assert detect_drift(x).detected and plain > 1.8 * later
    assert corrected == pytest.approx(later, abs=0.04)


def test_a_slide_in_latency_is_detected_although_the_rates_stay():
    rng = np.random.default_rng(0)
    rates, slide = rng.uniform(0, 0.4, (300, 4)), np.linspace(0, 1, 60)[:, None, None]
    x = rng.poisson((1 - slide) * rates + slide * np.roll(rates, 1, axis=0))
    assert detect_drift(x).detected and not detect_drift(rng.permutation(x)).detected
