"""Receptive fields, against planted ones and published centres."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import retinazoo
from retinazoo.analysis.receptive_fields.spike_triggered import find_fields
from retinazoo.models.spiking.encoders.planning import response_duration
from tests import small

FRAME = 1 / 30
CENTRES = np.array([[14, 14], [14.5, 62], [40, 20], [50, 75.5]])
COURSE = np.array([0, 0, -0.3, -0.8, -1, -0.6, 0, 0.3, 0.4, 0.3, 0.1])


def spikes_of(stimulus, centres, sd, course=COURSE, rate=0.1, seed=0):
    """(1, frame, cell), from Gaussian fields."""
    y, x = np.indices(stimulus.shape[1:])
    maps = [np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * sd**2)) for row, column in centres]
    seen = stimulus.reshape(len(stimulus), -1) @ np.reshape(maps, (len(maps), -1)).T.astype("f4")
    drive = lfilter(course, 1, seen - seen.mean(axis=0), axis=0)
    return np.random.default_rng(seed).poisson(rate * np.exp(drive / drive.std(axis=0) - 0.5))[None]


@pytest.fixture(scope="module")
def checkers():
    return np.random.default_rng(0).integers(0, 2, (9000, 64, 90), dtype=np.uint8)


@pytest.mark.parametrize("sd", [1.0, 3.0, 6.0])
def test_planted_fields_are_found_at_any_size(checkers, sd):
    fields = find_fields(spikes_of(checkers, CENTRES, sd), checkers[None], FRAME, FRAME)
    assert fields.clear.all()
    assert fields.centres == pytest.approx(CENTRES, abs=0.3 * sd)
    assert fields.sizes == pytest.approx(sd, rel=0.25)
    assert fields.time_courses[:, : len(COURSE)] == pytest.approx(np.tile(COURSE, (4, 1)), abs=0.3)


@pytest.mark.parametrize("shape", [(64, 90), (20, 1), (1, 1)])
def test_cells_that_ignore_the_stimulus_are_unclear_even_if_they_burst(checkers, shape):
    rng = np.random.default_rng(1)
    slow = lfilter([0.4], [1, -0.9], rng.standard_normal((9000, 100)), axis=0)
    spikes = rng.poisson(np.geomspace(0.002, 0.5, 100) * np.exp(slow))[None]
    stimulus = checkers[:, : shape[0], : shape[1]]
    spikes[:, :, 0] = 0
    spikes[:, :, 1:2] = spikes_of(stimulus, [[0, 0]], 2.0)
    fields = find_fields(spikes, stimulus[None], FRAME, FRAME)
    assert fields.clear[1]
    assert fields.clear.sum() <= 2
    assert all(np.isfinite(x).all() for x in (fields.maps, fields.time_courses, fields.covariances))


@pytest.mark.parametrize("loops", [2, 3, 4])
def test_a_movie_that_loops_is_not_its_own_control(checkers, loops):
    stimulus = np.tile(checkers[:3000, :24, :24], (loops, 1, 1))
    spikes = spikes_of(stimulus, [[8, 8], [16, 15]], 2.0)
    assert find_fields(spikes, stimulus[None], FRAME, FRAME).clear.all()


def test_wide_fields_of_quiet_cells_are_all_clear_and_all_inside_the_crop(checkers):
    """Each cell has about 900 spikes, on 2,304 pixels."""
    stimulus, centres = checkers[:, :48, :48], [(14, 14), (14, 32), (32, 14), (32, 32)]
    spikes = spikes_of(stimulus, centres, 3.0, -np.eye(5)[4])
    fields = find_fields(spikes, stimulus[None], FRAME, FRAME)
    assert fields.clear.all() and fields.centres == pytest.approx(np.array(centres), abs=0.7)
    np.savez("cells.npz", spikes=spikes, stimulus=stimulus, bin_size=FRAME, frame_duration=FRAME)
    cropped = retinazoo.load_data("file", path="cells.npz", crop_margin=4)
    assert cropped.blocks["train"].stimulus.shape[2:] == pytest.approx((27, 27), abs=1)


def test_a_response_that_cancels_within_a_slow_frame_is_clear():
    rng = np.random.default_rng(0)
    stimulus = rng.integers(0, 2, (1, 3000, 1, 1))
    by_bin = (stimulus.ravel() - 0.5).repeat(6)
    drive = lfilter([0, 1, -2, 1], 1, by_bin)  # its sum over any frame is zero
    rates = np.column_stack([0.3 + 0.1 * drive, np.full((len(drive), 50), 0.3)])
    fields = find_fields(rng.poisson(rates)[None], stimulus, 0.02, 0.12, within_frames=True)
    assert fields.clear[0] and fields.latencies[0] == pytest.approx(0.04)
    assert fields.clear.sum() <= 2


def test_faint_responses_to_a_full_field_are_clear_and_absent_ones_are_not():
    """A faint one is 8 standard errors at its only lag."""
    rng = np.random.default_rng(0)
    stimulus = rng.choice([-1.0, 1.0], 10_000)
    depths = 8 * np.sqrt(0.3 / 10_000) * (np.arange(400) < 100)
    spikes = rng.poisson(0.3 + np.roll(stimulus, 3)[:, None] * depths)
    clear = find_fields(spikes[None], stimulus.reshape(1, -1, 1, 1), FRAME, FRAME).clear
    assert clear[:100].sum() >= 90 and clear[100:].sum() <= 1


def test_a_correlated_stimulus_does_not_blur_sizes_or_time_courses():
    noise = np.random.default_rng(0).standard_normal((12000, 30, 30), dtype=np.float32)
    stimulus = lfilter([1], [1, -0.6], gaussian_filter(noise, (0, 2.5, 2.5)), axis=0).astype("f4")
    centres = np.array([[10, 12], [20, 17]])
    fields = find_fields(spikes_of(stimulus, centres, 2.0, rate=0.3), stimulus[None], FRAME, FRAME)
    assert fields.centres == pytest.approx(centres, abs=0.6)
    assert fields.sizes == pytest.approx(2.0, rel=0.25)  # the plain average has an SD of 4
    assert fields.time_courses[:, :11] == pytest.approx(np.tile(COURSE, (2, 1)), abs=0.25)


@pytest.mark.parametrize("stretch", [1, 2])
def test_the_duration_follows_the_cells(checkers, stretch):
    course = np.interp(np.arange(11 * stretch) / stretch, np.arange(11), COURSE)
    spikes = spikes_of(checkers, CENTRES, 3.0, course, rate=0.5)
    duration = response_duration(find_fields(spikes, checkers[None], FRAME, FRAME))
    assert 10 * stretch * FRAME <= duration <= 14 * stretch * FRAME


@pytest.mark.parametrize("cells", [1, 3, 10])
@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_lengthen_the_duration(cells, seed):
    brief = small.recording(cells=cells, trials=1, frames=2500, seed=seed)  # over within 60 ms
    fields = find_fields(brief["spikes"], brief["stimulus"][None, ..., None], 0.005, 0.02)
    assert fields.clear.all()
    assert response_duration(fields) == 0.25


def test_flashed_images_give_places_and_latencies():
    rng = np.random.default_rng(0)
    images = gaussian_filter(rng.standard_normal((150, 24, 24)), (0, 1, 1))
    stimulus = np.zeros((150, 3, 24, 24))
    stimulus[:, :2] = images[:, None]
    centres = np.array([[6, 15], [17, 8]])
    by_bin = stimulus.reshape(-1, 24, 24).repeat(10, axis=0)
    spikes = np.concatenate(
        [spikes_of(by_bin, centres, 2, -np.eye(9)[8], seed=i) for i in range(9)]
    )
    fields = find_fields(spikes, stimulus.reshape(1, -1, 24, 24), 0.01, 0.1, segment=30)
    assert fields.clear.all()
    assert fields.centres == pytest.approx(centres, abs=1)
    assert fields.latencies == pytest.approx(0.08, abs=0.021)
    assert (fields.time_courses.min(axis=1) == -1).all()


def test_the_overview_and_the_crop_use_the_same_fields(checkers):
    arrays = {"spikes": spikes_of(checkers, CENTRES[[0, 2]], 3.0), "stimulus": checkers}
    np.savez("cells.npz", **arrays, bin_size=FRAME, frame_duration=FRAME)
    overrides = {"data.path": "cells.npz", "trainer.progress": False}
    run = retinazoo.evaluate(analysis="overview", data="file", overrides=overrides)
    assert run.metrics["cells/receptive_fields"] == 1
    assert (run.path / "figures/field_map.png").is_file()
    cropped = retinazoo.load_data("file", path="cells.npz", crop_margin=4)
    assert cropped.blocks["train"].stimulus.shape[2:] == pytest.approx((35, 15), abs=2)


@pytest.mark.slow
def test_the_salamander_fields_lie_at_their_published_centres(real_data):
    published = np.loadtxt(real_data("salamander_checkerboard") / "centers.txt")
    block = retinazoo.load_data("salamander_checkerboard").blocks["train"]
    fields = find_fields(block.spikes, block.stimulus, FRAME, FRAME)
    assert np.sum(fields.clear & (np.linalg.norm(fields.centres - published, axis=1) < 6)) >= 169
    assert 0.55 < response_duration(fields) < 0.8
