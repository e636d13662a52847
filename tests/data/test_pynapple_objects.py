"""Conversions, against pynapple's own counts and against planted times."""

import numpy as np
import pynapple as nap
import pytest

import retinazoo
from retinazoo import Block, Recording, RetinazooError
from tests import small

RNG = np.random.default_rng(0)


def flashes():
    movies = RNG.integers(0, 256, (2, 12, 2, 3), np.uint8)
    return Recording({"train": Block(RNG.poisson(1, (2, 60, 2)), movies, 0.05, segment=15)}, 0.01)


def with_a_silent_cell():
    spikes = RNG.poisson([0.2, 0, 3], (4, 50, 3))
    return Recording.from_arrays(spikes, 0.02, cell_ids=["z", "=a", "7"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: retinazoo.load_data("mosaic", side=2, duration=20, repeats=3),
        lambda: Recording.from_arrays(**small.recording(bin_size=0.003, frame=1 / 60, frames=101)),
        flashes,
        with_a_silent_cell,
    ],
)
def test_a_recording_comes_back_whole_and_pynapple_counts_the_same(make):
    recording = make()
    objects = recording.to_pynapple()
    back = Recording.from_pynapple(*objects)
    assert back.fingerprint() == recording.fingerprint()
    assert (back.provenance, back.warnings) == (recording.provenance, [])
    assert np.array_equal(back.positions, recording.positions)
    assert [x.segment for x in back.blocks.values()] == [
        x.segment for x in recording.blocks.values()
    ]
    last = list(recording.blocks.values())[-1].spikes[-1]
    counted = objects.spikes.count(recording.bin_size, objects.trials[-1])
    assert np.array_equal(counted.values, last)


def test_spikes_follow_frames_that_drift_jitter_and_are_held():
    edges = 12.3 + 0.02002 * np.delete(np.arange(502), 101) + RNG.uniform(-0.001, 0.001, 501)
    onsets, lengths = edges[:-1], np.diff(edges)
    bright = RNG.random(500) < 0.3
    bright[100] = False
    times = np.append(1.0, (onsets + 0.37 * lengths)[bright])
    spikes = nap.TsGroup({5: nap.Ts(times)})
    recording = Recording.from_pynapple(spikes, nap.Tsd(onsets, bright * 1.0), bin_size=0.005)
    block = recording.blocks["train"]
    assert (recording.cell_ids, block.frame_duration) == (["5"], 0.02)
    assert np.array_equal(block.stimulus.ravel(), np.insert(bright, 100, False))
    assert np.array_equal(
        block.spikes.reshape(-1, 4), np.outer(block.stimulus.ravel(), [0, 1, 0, 0])
    )
    assert "1 frames were shown" in recording.warnings[0] and "1 of" in recording.warnings[1]


def test_trials_of_one_movie_become_repeats():
    starts, movie = np.array([2.0, 10.0, 17.5]), RNG.random((50, 4))
    onsets = (starts[:, None] + 0.02 * np.arange(50)).ravel()
    spikes = nap.TsGroup({0: nap.Ts(starts + 0.205)})
    frames, trials = (
        nap.TsdFrame(onsets, np.tile(movie, (3, 1))),
        nap.IntervalSet(starts, starts + 1),
    )
    block = Recording.from_pynapple(spikes, frames, trials, bin_size=0.01).blocks["repeats"]
    assert np.array_equal(block.stimulus[0, :, :, 0], movie)
    assert block.spikes.shape == (3, 100, 1) and block.spikes[:, 20].sum() == 3


def test_what_does_not_fit_is_explained():
    spikes = nap.TsGroup({0: nap.Ts(np.arange(100.0))})
    with pytest.raises(RetinazooError, match="TsGroup"):
        Recording.from_pynapple([np.arange(5.0)], bin_size=0.01)
    with pytest.raises(RetinazooError, match="Give bin_size"):
        Recording.from_pynapple(spikes)
    with pytest.raises(RetinazooError, match="metadata column `block`"):
        Recording.from_pynapple(spikes, trials=nap.IntervalSet([0, 10], [5, 90]), bin_size=0.1)
