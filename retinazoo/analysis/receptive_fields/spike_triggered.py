"""Receptive fields from spike-triggered averages, in frames of any size.

Single pixels of an average are too noisy to search, so the search is for the Gaussian filter, of
any size and place, whose recent output explains the most of a cell's spikes. It runs on coarse
pixels. A second pass takes a finer and longer average in a window around each cell.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from retinazoo.analysis.receptive_fields.fields import Fields
from retinazoo.analysis.receptive_fields.gaussian_fit import fit_gaussian, gaussian
from retinazoo.analysis.receptive_fields.pooling import pool_steps
from retinazoo.analysis.receptive_fields.stimulus_passes import CHUNK, Pass, Showing, showings_of
from retinazoo.memory import require_memory

_SEARCHED = 0.4  # seconds before a spike, in which a field's peak must lie
_SEARCH_STEP = 0.034  # seconds; shorter frames are summed for the search
_SEARCH_PIXELS = 2048
_AVERAGED = 1.2  # seconds before a spike
_AVERAGE_STEP = 0.013  # seconds
_FEWEST_LAGS = 6
_LONGEST_FLASH = 1.0  # seconds; a presentation no longer than this counts as one sample
_FLASH_STEP = 0.02  # seconds
_SLOW_FRAME = 0.045  # seconds
_MOST_PARTS = 25
_CLEAR = 1.7  # variance explained, over the most that the same spikes explain when shifted in time
_SHIFTS = 16  # for a frame of one pixel
_PIXELS_PER_SD = 2.0  # that the maps aim for
_REACH = 3.0  # SDs of the larger fields, from a window's centre to its edge
_WINDOWS = (11, 31)  # the least and the most pixels along a window's side


def find_fields(
    spikes: np.ndarray,
    stimulus: Any,
    bin_size: float,
    frame_duration: float,
    trials: Sequence[int] | np.ndarray | None = None,
    stop: int | None = None,
    segment: int | None = None,
    within_frames: bool = False,
) -> Fields:
    """The receptive field of each cell, from its spikes before bin `stop` of some `trials`.

    `spikes` is (trial, time, cell) and `stimulus` (trial or 1, frame, height, width). Centres,
    sizes and time courses allow for the stimulus's correlations. Maps are plain averages, which a
    correlated stimulus blurs. If trials join brief presentations of `segment` bins, such as flashed
    images, a cell's place comes from its count in each, and no presentation acts on the next.

    Time courses have a lag for each frame. With `within_frames`, slow frames are cut into parts,
    as far as the bins allow, so that a latency is not rounded to a whole frame, and a response
    whose lobes cancel within one frame is found.
    """
    chosen = np.arange(len(spikes)) if trials is None else np.asarray(trials)
    showings = showings_of(spikes[:, :stop], stimulus, chosen, bin_size, frame_duration)
    shape = stimulus.shape[2:]
    flash = round(segment * bin_size / frame_duration) if segment else 0  # frames
    flash *= flash * frame_duration <= _LONGEST_FLASH and len(stimulus) == 1
    hold = flash or max(int(_SEARCH_STEP / frame_duration), 1)
    lags = (
        1
        if flash
        else _lag_count(_SEARCHED, hold * frame_duration, len(showings[0].counts) // hold)
    )
    centres, sds, clear = _search(showings, hold, lags)
    parts = _parts_of_frame(frame_duration, bin_size) if within_frames and not flash else 1
    if parts > 1:
        showings = showings_of(spikes[:, :stop], stimulus, chosen, bin_size, frame_duration, parts)
    if parts > 1 and not clear.all():
        lags = _lag_count(_SEARCHED, frame_duration / parts, len(showings[0].counts))
        finer = _search(showings, 1, lags)
        gained = finer[2] & ~clear
        centres[gained], sds[gained], clear[gained] = (x[gained] for x in finer)
    usual = sds[clear] if clear.any() else np.array([1.0])
    pool = max(round(float(np.median(usual)) / _PIXELS_PER_SD), 1)
    steps = np.array(pool_steps(shape, pool))
    side = np.clip(2 * math.ceil(_REACH * np.quantile(usual, 0.8) / pool) + 1, *_WINDOWS)
    grid = np.array(shape) // steps
    window = np.minimum(_WINDOWS[1] if min(shape) == 1 else side, grid)
    centres = (centres - (steps - 1) / 2) / steps
    corners = np.clip(centres.round().astype(int) - window // 2, 0, grid - window)
    origin, end = corners.min(axis=0), corners.max(axis=0) + window
    region = tuple(map(slice, origin * steps, end * steps))
    hold = flash or max(round(_AVERAGE_STEP / frame_duration), 1)
    movie = Pass(showings, (region[0], region[1]), pool, hold)
    step = hold * frame_duration / parts
    lags = 1 if flash else _lag_count(max(_AVERAGED, 2 * frame_duration), step, movie.length)
    windows = [(slice(None), *map(slice, at, at + window)) for at in corners - origin]

    averages = np.zeros((len(windows), lags, math.prod(window)))
    for frames, later in movie.chunks(lags, min(CHUNK // math.prod(end - origin) + 1, 4096)):
        for average, counts, where in zip(averages, later, windows, strict=True):
            average += np.ascontiguousarray(counts) @ frames[where].reshape(len(frames), -1)
    unblur = np.linalg.inv(movie.lag_correlation(lags))
    early = np.arange(lags) < _lag_count(max(_SEARCHED, frame_duration), step, lags * 2)
    separated = [
        _separate(average.reshape(lags, *window), early, movie.sample[where], centre, sd / pool)
        for average, where, centre, sd in zip(
            averages, windows, centres - corners, sds, strict=True
        )
    ]
    maps, courses, centres, covariances = map(np.array, zip(*separated, strict=True))
    courses = courses @ unblur
    if flash and segment:
        weights = [gaussian(maps.shape[1:], *fit) for fit in zip(centres, covariances, strict=True)]
        frames = showings[0].frames(0, movie.length * flash, (region[0], region[1]), movie.steps)
        frames -= frames.mean(axis=0)
        seen = [np.tensordot(frames[where], x) for where, x in zip(windows, weights, strict=True)]
        bins = min(max(round(_FLASH_STEP / bin_size), 1), segment)
        psth = spikes[chosen, : movie.length * segment].mean(axis=0, dtype=np.float32)
        by_flash = np.reshape(seen, (len(seen), -1, flash))
        courses, step = (
            _flash_courses(by_flash, psth.T.reshape(len(seen), -1, segment), bins),
            bins * bin_size,
        )
    return Fields(
        maps=maps,
        corners=corners * steps,
        pool=pool,
        time_courses=courses / np.abs(courses).max(axis=1, keepdims=True).clip(1e-30),
        lags=np.arange(courses.shape[1]) * step,
        centres=(centres + corners) * steps + (steps - 1) / 2,
        covariances=covariances * np.outer(steps, steps),
        clear=clear,
        frame_shape=(shape[0], shape[1]),
    )


def _parts_of_frame(frame_duration: float, bin_size: float) -> int:
    """Parts of one size in bins, if there is such a number; or else each of several bins."""
    if frame_duration < _SLOW_FRAME:
        return 1
    most = min(int(frame_duration / max(_FLASH_STEP, bin_size) + 1e-6), _MOST_PARTS)
    bins = frame_duration / bin_size
    even = [n for n in range(2, most + 1) if math.isclose(bins / n, round(bins / n), rel_tol=1e-3)]
    return max(even, default=max(min(most, int(bins / 3)), 1))


def _lag_count(seconds: float, step: float, length: int) -> int:
    return max(min(max(round(seconds / step), _FEWEST_LAGS), length // 2), 1)


def _search(showings: list[Showing], hold: int, lags: int) -> tuple[np.ndarray, ...]:
    """Each cell's best round Gaussian, as its centre and SD in pixels, and whether it is clear."""
    shape, cells = showings[0].stimulus.shape[2:], showings[0].counts.shape[1]
    pool = 1
    while math.prod(np.array(shape) // pool_steps(shape, pool)) > _SEARCH_PIXELS:
        pool += 1
    movie = Pass(showings, (slice(None), slice(None)), pool, hold)
    grid = movie.sample.shape[1:]
    pixels = math.prod(grid)
    # With few pixels, one shift is one draw of a wide distribution. So it takes several.
    shifts = [0, *movie.unrelated_shifts(lags, max(round(_SHIFTS / math.sqrt(pixels)), 1))]
    rows = len(shifts) * cells
    require_memory(12.0 * rows * lags * pixels, "The search for fields", "Take fewer cells.")
    sums = np.zeros((rows * lags, pixels), np.float32)
    for frames, later in movie.chunks(lags, CHUNK // max(sums.shape) + 1, shifts):
        sums += later.reshape(len(sums), -1) @ frames.reshape(len(frames), -1)
    whiten = np.linalg.inv(np.linalg.cholesky(movie.lag_correlation(lags))).astype(np.float32)
    sums = (whiten @ sums.reshape(rows, lags, -1)).reshape(rows, lags, *grid)

    sds = 0.5 * 1.5 ** np.arange(max(math.log(max(grid) / 2, 1.5), 1))
    scores = []
    for sd in sds:
        down, across = (_smoother(size, sd) for size in grid)
        variance = np.square(down @ movie.sample @ across).mean(axis=0)
        explained = np.array([np.square(down @ one @ across).sum(axis=0) for one in sums])
        # The floor keeps a pixel that hardly ever changes from winning on a few spikes.
        scores.append(explained / (variance + 0.02 * variance.max() + 1e-30))
    found, *chance = np.stack(scores, axis=1).reshape(len(shifts), cells, -1)
    scale, *place = np.unravel_index(found.argmax(axis=1), (len(sds), *grid))
    steps = np.array(movie.steps)
    centres = np.stack(place, axis=1) * steps + (steps - 1) / 2
    margin = _CLEAR * (1 + 3 / math.sqrt(pixels) / len(chance))
    return centres, sds[scale] * pool, found.max(axis=1) > margin * np.max(chance, axis=(0, 2))


def _smoother(size: int, sd: float) -> np.ndarray:
    weights = np.exp(-(np.arange(size) ** 2) / (2 * sd**2))
    return toeplitz(np.where(weights > 1e-6, weights, 0)).astype(np.float32)


def _separate(
    average: Float[np.ndarray, "lag height width"],
    early: np.ndarray,
    sample: Float[np.ndarray, "frame height width"],
    centre: np.ndarray,
    sd: float,
) -> tuple[np.ndarray, ...]:
    """A map, a time course, and the centre and covariance of the map's Gaussian."""
    shape = average.shape[1:]
    flat, pixels = average.reshape(len(average), -1), sample.reshape(len(sample), -1)
    course = flat @ gaussian(shape, centre, sd**2 * np.eye(2)).ravel()
    image = ((course * early) @ flat).reshape(shape)
    centre, covariance = fit_gaussian(image, centre, sd, (pixels.T @ pixels).astype(float))
    course = flat @ gaussian(shape, centre, covariance).ravel()
    return image / (np.abs(image).max() or 1.0), course, centre, covariance


def _flash_courses(
    seen: Float[np.ndarray, "cell flash frame"],
    psth: Float[np.ndarray, "cell flash bin"],
    bins: int,
) -> Float[np.ndarray, "cell lag"]:
    """The filters, in steps of `bins` bins, that best turn what each cell saw into its response."""
    steps = psth.shape[2] // bins
    responses = psth[:, :, : steps * bins].reshape(*psth.shape[:2], steps, bins).sum(axis=3)
    responses -= responses.mean(axis=1, keepdims=True)
    by_step = seen[:, :, np.arange(steps) * bins * seen.shape[2] // psth.shape[2]]
    # (cell, flash × step, lag), with nothing before each flash
    past = sliding_window_view(np.pad(by_step, ((0, 0), (0, 0), (steps - 1, 0))), steps, axis=2)
    past = past[..., ::-1].reshape(len(seen), -1, steps)
    products = past.mT @ past
    ridge = (0.05 * products[:, :1, :1] + 1e-12) * np.eye(steps)
    return np.linalg.solve(products + ridge, past.mT @ responses.reshape(len(seen), -1, 1))[..., 0]
