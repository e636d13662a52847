from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from retinazoo.analysis.correlations import noise_cross_correlogram, rebin
from retinazoo.simulator.network import Bend, Network
from tests.simulator.networks import BIN, FIELD, network

NOISES = pytest.mark.parametrize("noise", ["poisson", "bernoulli"])


def naive(net, field, repeats):
    """The model's equations, bin by bin."""
    rng = np.random.default_rng(1)
    spikes = np.zeros((repeats, *field.shape))
    for t in range(len(field)):
        drive = np.tile(field[t], (repeats, 1))
        for lag in range(1, min(t, net.filters.shape[2]) + 1):
            drive += spikes[:, t - lag] @ net.filters[:, :, lag - 1].T
        for lag in range(1, min(t, 5) + 1):
            drive[(spikes[:, t - lag] > 0) & (lag < net.refractory_periods)] = -np.inf
        intensity = np.exp(drive)
        if net.bend:
            soft = net.bend.knees * np.log(1 + intensity / net.bend.knees)
            intensity = soft / (1 + soft / net.bend.tops)
        if net.noise == "poisson":
            spikes[:, t] = rng.poisson(np.minimum(intensity, 1000 * BIN))
        else:
            spikes[:, t] = rng.random(drive.shape) < intensity / (1 + intensity)
    return spikes


def assert_within_sampling_error(spikes, mean, mean_variance=0.0):
    z = (spikes.mean(0) - mean) / np.sqrt(spikes.var(0) / len(spikes) + mean_variance)
    assert abs(z).max() < 4.5
    assert z.std() == pytest.approx(1, abs=0.15)
    assert abs(z.mean()) < 0.25


@NOISES
def test_the_simulator_agrees_with_a_naive_loop(noise):
    net, repeats = network(noise), 20000
    ours, theirs = net.simulate(FIELD, repeats, seed=0).counts, naive(net, FIELD, repeats)
    assert_within_sampling_error(ours, theirs.mean(0), theirs.var(0) / repeats)
    for pair in (0, 1), (1, 2), (0, 0), (2, 2):
        expected = noise_cross_correlogram(theirs, *pair, 7)
        assert noise_cross_correlogram(ours, *pair, 7) == pytest.approx(expected, abs=0.005)
    assert noise_cross_correlogram(ours, 0, 1, 7).argmax() == 7 + 2


@pytest.mark.slow
@NOISES
@pytest.mark.parametrize("top", [np.inf, 1.5])
def test_a_bent_nonlinearity_is_simulated_averaged_and_calibrated(noise, top):
    net = replace(network(noise), bend=Bend(np.array([0.03, 0.1, 0.3]), np.full(3, top)))
    theirs = naive(net, FIELD + 1, 60000)
    ours = net.simulate(FIELD + 1, 60000, seed=0).counts
    assert_within_sampling_error(ours, theirs.mean(0), theirs.var(0) / 60000)
    assert_within_sampling_error(theirs, net.mean_counts(FIELD + 1, 60000))
    assert ours.mean() < 0.8 * network(noise).simulate(FIELD + 1, 200, seed=0).counts.mean()
    calibrated = naive(net, net.calibrated_field(FIELD - 0.5, 30000), 20000)
    assert_within_sampling_error(calibrated, net.counts_at(np.exp(FIELD - 0.5)))
    assert net.bend.drive(net.bend.intensity(FIELD)) == pytest.approx(FIELD)


def test_cells_held_at_the_top_of_their_nonlinearity_count_as_runaway():
    bend = Bend(np.full(3, 1.0), np.full(3, 0.5))
    exciting = Network(np.full((3, 3, 10), 1.5), np.ones(3, dtype=int), BIN, bend=bend)
    assert exciting.simulate(np.tile(FIELD, (5, 1)), 20, seed=0).runaway.mean() > 0.8
    assert not replace(network(), bend=bend).simulate(FIELD, 200, seed=0).runaway.any()


def test_large_counts_are_poisson():
    net = Network(np.zeros((1, 1, 0)), np.ones(1, dtype=int), bin_size=1.0)
    counts = net.simulate(np.full((100, 1), np.log(300)), 100, seed=0).counts.ravel()
    cumulative = np.mean(counts[:, None] <= np.arange(250, 350), axis=0)
    assert cumulative == pytest.approx(stats.poisson(300).cdf(np.arange(250, 350)), abs=0.02)


def test_a_repeat_depends_only_on_the_seed_and_its_number(monkeypatch):
    net = network()
    all_at_once = net.simulate(FIELD, 9, seed=5).counts
    assert np.array_equal(net.simulate(FIELD, 9, seed=5, threads=3).counts, all_at_once)
    assert not np.array_equal(net.simulate(FIELD, 9, seed=6).counts, all_at_once)
    monkeypatch.setattr("retinazoo.simulator.network._BATCH_CELL_BINS", 2 * FIELD.size)
    batches = [batch.counts for batch in net.stream(FIELD, 7, seed=5)]
    assert [len(batch) for batch in batches] == [2, 2, 2, 1]
    assert np.array_equal(np.concatenate(batches), all_at_once[:7])


def test_windows_sum_the_same_spikes():
    net = network()
    fine = net.simulate(FIELD, 5, seed=0).counts
    coarse = net.simulate(FIELD, 5, seed=0, skip=13, window=10).counts
    assert np.array_equal(coarse, rebin(fine[:, 13:], 10))


@NOISES
def test_runaway_is_detected_and_a_strong_stimulus_is_not_mistaken_for_it(noise):
    exciting = Network(np.full((3, 3, 10), 1.5), np.array([3, 1, 2]), BIN, noise)
    assert exciting.simulate(np.tile(FIELD, (5, 1)), 20, seed=0).runaway.mean() > 0.8
    assert not network(noise).simulate(FIELD, 200, seed=0).runaway.any()
    assert not network(noise, 0.0).simulate(FIELD + 20, 20, seed=0).runaway.any()


@NOISES
def test_calibration_keeps_the_rates_bin_by_bin(noise):
    net = network(noise)
    wanted = net.expected_counts(FIELD)
    assert abs(naive(net, FIELD, 5000).mean(0) / wanted - 1).max() > 0.3
    assert_within_sampling_error(naive(net, net.calibrated_field(FIELD, 50000), 20000), wanted)


@NOISES
def test_mean_counts_equal_the_mean_of_many_repeats(noise):
    net = network(noise)
    assert_within_sampling_error(naive(net, FIELD, 20000), net.mean_counts(FIELD, 50000))


def test_the_mean_field_corrects_weak_couplings_with_the_source_cells_rate():
    filters = np.zeros((2, 2, 20))
    filters[1, 0] = 0.05
    net = Network(filters, np.array([1, 3]), BIN)
    drive = np.log(np.tile([0.3, 0.03], (400, 1)))
    assert naive(net, drive, 2000)[:, 20:, 1].mean() > 0.03 * 1.2
    assert naive(net, net.mean_field(drive), 2000)[:, 20:, 1].mean() == pytest.approx(
        0.03, rel=0.03
    )
