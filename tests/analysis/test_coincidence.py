"""Cells that were sorted twice, against planted ones."""

import numpy as np
import pytest

import retinazoo
from retinazoo.analysis import coincidence
from retinazoo.analysis.coincidence import coinciding_pairs

SECONDS = 200


def binned(trains, bin_size):
    edges = np.arange(round(SECONDS / bin_size) + 1) * bin_size
    return np.stack([np.histogram(times, edges)[0] for times in trains], axis=1)[None]


def pairs_of(found):
    return sorted(zip(found.first.tolist(), found.second.tolist(), strict=True))


def bursting(rng, events, jitter):
    """Three spikes, 3 ms apart, at most of the events."""
    starts = (events + jitter * rng.standard_normal(len(events)))[rng.random(len(events)) < 0.9]
    return (starts[:, None] + [0, 0.003, 0.006]).ravel()


def sorted_twice(rng, times, share):
    """A unit with that share of its spikes from `times`, at most half a millisecond off."""
    copied = times[rng.random(len(times)) < share]
    own = rng.uniform(0, SECONDS, len(times) - len(copied))
    return np.concatenate([copied + rng.uniform(-0.0005, 0.0005, len(copied)), own])


@pytest.mark.parametrize("bin_size", [0.0005, 0.001, 1 / 600, 0.0025])
def test_planted_duplicates_are_found_among_cells_that_burst_together(bin_size):
    rng = np.random.default_rng(0)
    events = rng.uniform(0, SECONDS, 400)
    trains = [bursting(rng, events, 0.004) for _ in range(10)]
    trains += [sorted_twice(rng, trains[0], 1), sorted_twice(rng, trains[1], 0.7), trains[2][::10]]
    assert np.corrcoef(binned(trains[:10], 0.02)[0].T).min() > 0.5
    found = coinciding_pairs(binned(trains, bin_size), bin_size, False)
    assert pairs_of(found) == [(0, 10), (1, 11), (2, 12)] and found.duplicate.all()


@pytest.mark.parametrize("share", [0.4, 0.8])
def test_the_share_is_the_planted_one(share):
    rng = np.random.default_rng(0)
    times = rng.uniform(0, SECONDS, 4000)
    spikes = binned([times, sorted_twice(rng, times, share)], 0.001)
    found = coinciding_pairs(spikes, 0.001, False)
    assert found.shares == pytest.approx([share], abs=0.03)
    assert found.expected == pytest.approx([1 - np.exp(-20 * 0.003)], abs=0.01)


def test_repeats_explain_a_stimulus_that_times_spikes_to_the_millisecond():
    rng = np.random.default_rng(0)
    spikes = rng.random((20, 5000, 4)) < 0.8 * (rng.random((5000, 1)) < 0.01)
    assert len(coinciding_pairs(spikes, 0.001, False).first) == 6
    spikes[..., 3] = spikes[..., 0]
    assert pairs_of(coinciding_pairs(spikes, 0.001, True)) == [(0, 3)]


def test_a_few_lucky_spikes_and_silent_cells_are_no_duplicates():
    spikes = np.zeros((1, 1000, 4), dtype=np.uint8)
    spikes[0, [0, 500, 999], :2] = 1
    assert pairs_of(coinciding_pairs(spikes, 0.001, False)) == []


@pytest.mark.parametrize("peak", [1, 30])
def test_coarse_bins_are_sure_of_a_copy_and_of_nothing_else(peak):
    rng = np.random.default_rng(0)
    spikes = rng.poisson(peak * (rng.random((1, 3000, 1)) < 0.1), (1, 3000, 4))
    spikes[..., 3] = spikes[..., 1]
    found = coinciding_pairs(spikes, 0.05, False)
    assert len(found.first) == 6
    assert (*found.first[found.duplicate], *found.second[found.duplicate]) == (1, 3)


def test_the_counts_are_those_of_a_plain_loop(monkeypatch):
    monkeypatch.setattr(coincidence, "_CHUNK", 50)
    spikes = np.random.default_rng(0).poisson(0.15, (3, 60, 3))
    expected = np.zeros((4, 3, 3))
    for trial, time, cell in np.argwhere(spikes):
        for sums, (later, delay) in zip(expected, [(0, 0), (0, -3), (0, 3), (1, 0)], strict=True):
            near = np.abs(np.arange(60) - time - delay) <= 1
            sums[cell] += spikes[(trial + later) % 3, near].any(axis=0)
    _, hits, chance = coincidence._counts(spikes, 1, True)
    assert (hits == expected[0]).all() and (chance == expected[1:].max(axis=0)).all()


@pytest.mark.slow
def test_three_pairs_of_the_salamander_images_are_one_cell_each(flashed_images):
    def read(bin_size, least_share):
        data = flashed_images(bin_size)
        return coinciding_pairs(data.spikes, bin_size, True, least_share)

    fine, coarse = read(0.001, 0.1), read(0.02, 0.3)
    assert fine.shares == pytest.approx([0.81, 0.70, 0.62, 0.14], abs=0.01)
    assert pairs_of(coarse) == sorted(zip(fine.first[:3], fine.second[:3], strict=True))
    assert not coarse.duplicate.any()


@pytest.mark.slow
def test_the_other_real_sets_have_none_until_one_is_planted(real_data):
    (path,) = real_data("salamander_160").glob("*.mat")
    flicker = real_data("frozen_flicker") / "fullfieldnoise_C*.txt"
    real_data("rat_bars")
    for data in (
        retinazoo.load_data("rat_bars"),
        retinazoo.load_data("file", path=str(flicker), time_unit="s", bin_size=0.001),
        retinazoo.load_data(
            "file", path=path, spikes="bint", axes=["trial", "cell", "time"], bin_size=0.02
        ),
    ):
        block = next(iter(data.blocks.values()))
        half = (
            block.spikes[..., :1]
            * (np.random.default_rng(0).random(block.spikes.shape[1]) < 0.5)[:, None]
        )
        spikes = np.concatenate([block.spikes, half], axis=2)
        found = coinciding_pairs(spikes, data.bin_size, block.repeated)
        assert pairs_of(found) == [(0, len(data.cell_ids))]
