"""Receptive fields from spike-triggered averages, in frames of any size.

Single pixels of an average are too noisy to search, so the search is for the Gaussian filter, of
any size and place, whose recent output explains the most of a cell's spikes. It runs on coarse
pixels. A second pass takes a finer and longer average in a window around each cell.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import toeplitz

from retinazoo.analysis.fields import Fields
from retinazoo.analysis.gaussian_fit import fit_gaussian, gaussian
from retinazoo.analysis.pooling import pool_steps, pooled

_SEARCHED = 0.4  # seconds before a spike, in which a field's peak must lie
_SEARCH_STEP = 0.034  # seconds; shorter frames are summed for the search
_SEARCH_PIXELS = 2048
_AVERAGED = 1.2  # seconds before a spike
_AVERAGE_STEP = 0.013  # seconds
_FEWEST_LAGS = 6
_MOST_SECONDS = 1200.0  # of stimulus; more adds little to a field's place and size
_SAMPLED_FRAMES = 1500  # for the stimulus's covariance
_CHUNK = 2**24  # numbers
_CLEAR = 1.7  # variance explained, over the most that the same spikes explain when shifted in time
_PIXELS_PER_SD = 2.0  # that the maps aim for
_REACH = 3.0  # SDs of the larger fields, from a window's centre to its edge
_WINDOWS = (11, 31)  # the least and the most pixels along a window's side

Region = tuple[slice, slice]


@dataclass(frozen=True)
class _Showing:
    """One movie of a stimulus, and the spikes in each of its first frames, summed over repeats."""

    stimulus: Any
    movie: int
    counts: Float[np.ndarray, "frame cell"]

    def frames(self, start: int, stop: int, region: Region, steps: tuple[int, int]) -> np.ndarray:
        return pooled(self.stimulus[self.movie, start:stop][:, region[0], region[1]], steps)


class _Pass:
    """The stimulus, less its mean, summed over squares of `pool` pixels and `hold` frames."""

    def __init__(self, showings: list[_Showing], region: Region, pool: int, hold: int) -> None:
        self._showings, self._region = showings, region
        self._frame_shape = showings[0].stimulus.shape[2:]
        self.steps = pool_steps(self._frame_shape, pool)
        self._hold = min(hold, len(showings[0].counts))
        self.length = len(showings[0].counts) // self._hold
        self._mean = np.zeros(1, np.float32)
        runs = [self._read(one, start, stop) for one, start, stop in self._sampled_runs()]
        self._mean = np.concatenate(runs).mean(axis=0)
        self._runs = [run - self._mean for run in runs]
        self.sample = np.concatenate(self._runs)
        """Some of the frames."""

    def _sampled_runs(self) -> Iterator[tuple[_Showing, int, int]]:
        size = min(self.length, _SAMPLED_FRAMES // 8)
        runs = [
            (one, at, at + size)
            for one in self._showings
            for at in range(0, self.length - size + 1, size)
        ]
        yield from runs[:: math.ceil(len(runs) * size / _SAMPLED_FRAMES)]

    def _read(self, one: _Showing, start: int, stop: int) -> np.ndarray:
        hold = self._hold
        size = max(_CHUNK // math.prod(self._frame_shape), 1)
        frames = np.concatenate(
            [
                one.frames(at, min(at + size, stop * hold), self._region, self.steps)
                for at in range(start * hold, stop * hold, size)
            ]
        )
        if hold > 1:
            frames = frames.reshape(-1, hold, *frames.shape[1:]).sum(axis=1)
        return frames - self._mean

    def chunks(self, lags: int, size: int, control: bool = False) -> Iterator[tuple[Any, Any]]:
        """Frames, and the counts (cell, lag, frame) that follow each one, less their mean.

        With `control`, the cells come twice: the second time, shifted by half a trial.
        """
        mean = self._hold * np.mean([one.counts.mean(axis=0) for one in self._showings], axis=0)
        for one in self._showings:
            counts = one.counts[: self.length * self._hold]
            counts = (counts.reshape(self.length, self._hold, -1).sum(axis=1) - mean).T
            if control:
                counts = np.concatenate([counts, np.roll(counts, self.length // 2, axis=1)])
            later = sliding_window_view(np.pad(counts, ((0, 0), (0, lags - 1))), self.length, 1)
            for start in range(0, self.length, size):
                stop = min(start + size, self.length)
                yield self._read(one, start, stop), later[:, :, start:stop]

    def lag_correlation(self, lags: int) -> Float[np.ndarray, "lag lag"]:
        """How the stimulus correlates with itself in time, made safe to invert."""
        sums = np.zeros(lags)
        for run in self._runs:
            flat = run.reshape(len(run), -1)
            products = flat @ flat.T
            sums += [np.trace(products, lag) for lag in range(lags)]
        return toeplitz(sums / (sums[0] or 1.0)) + 0.05 * np.eye(lags)


def find_fields(
    spikes: np.ndarray,
    stimulus: Any,
    bin_size: float,
    frame_duration: float,
    trials: Sequence[int] | np.ndarray | None = None,
    stop: int | None = None,
    segment: int | None = None,
) -> Fields:
    """The receptive field of each cell, from its spikes before bin `stop` of some `trials`.

    `spikes` is (trial, time, cell) and `stimulus` (trial or 1, frame, height, width). Centres,
    sizes and time courses allow for the stimulus's correlations. Maps are plain averages, which a
    correlated stimulus blurs.
    """
    chosen = np.arange(len(spikes)) if trials is None else np.asarray(trials)
    showings = _showings(spikes[:, :stop], stimulus, chosen, bin_size, frame_duration)
    shape = stimulus.shape[2:]
    centres, sds, clear = _search(showings, frame_duration)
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
    hold = max(round(_AVERAGE_STEP / frame_duration), 1)
    movie = _Pass(showings, (region[0], region[1]), pool, hold)
    lags = _lag_count(_AVERAGED, hold * frame_duration, movie.length)
    windows = [(slice(None), *map(slice, at, at + window)) for at in corners - origin]

    averages = np.zeros((len(windows), lags, math.prod(window)))
    for frames, later in movie.chunks(lags, min(_CHUNK // math.prod(end - origin) + 1, 4096)):
        for average, counts, where in zip(averages, later, windows, strict=True):
            average += np.ascontiguousarray(counts) @ frames[where].reshape(len(frames), -1)
    unblur = np.linalg.inv(movie.lag_correlation(lags))
    early = np.arange(lags) < _lag_count(_SEARCHED, hold * frame_duration, lags * 2)
    separated = [
        _separate(average.reshape(lags, *window), early, movie.sample[where], centre, sd / pool)
        for average, where, centre, sd in zip(
            averages, windows, centres - corners, sds, strict=True
        )
    ]
    maps, courses, centres, covariances = map(np.array, zip(*separated, strict=True))
    courses = courses @ unblur
    return Fields(
        maps=maps,
        corners=corners * steps,
        pool=pool,
        time_courses=courses / np.abs(courses).max(axis=1, keepdims=True).clip(1e-30),
        lags=np.arange(lags) * hold * frame_duration,
        centres=(centres + corners) * steps + (steps - 1) / 2,
        covariances=covariances * np.outer(steps, steps),
        clear=clear,
        frame_shape=(shape[0], shape[1]),
    )


def _lag_count(seconds: float, step: float, length: int) -> int:
    return max(min(max(round(seconds / step), _FEWEST_LAGS), length // 2), 1)


def _showings(
    spikes: np.ndarray, stimulus: Any, trials: np.ndarray, bin_size: float, frame_duration: float
) -> list[_Showing]:
    most = max(round(_MOST_SECONDS / frame_duration), 20_000)
    frames = min(math.ceil(spikes.shape[1] * bin_size / frame_duration - 1e-6), stimulus.shape[1])
    frames = min(frames, most)
    bins = min(spikes.shape[1], math.ceil(frames * frame_duration / bin_size))
    shown = ((np.arange(bins) + 0.5) * bin_size / frame_duration).astype(int).clip(max=frames - 1)
    starts = np.flatnonzero(np.diff(shown, prepend=-1))
    groups = [trials] if len(stimulus) == 1 else list(trials[: most // frames, None])
    showings = []
    for group in groups:
        counts = np.zeros((frames, spikes.shape[2]), np.float32)
        for trial in group:
            for first in range(0, len(starts), 4096):
                some = starts[first : first + 4096]
                last = starts[first + 4096] if first + 4096 < len(starts) else bins
                part = spikes[trial, some[0] : last].astype(np.float32)
                counts[shown[some]] += np.add.reduceat(part, some - some[0], axis=0)
        showings.append(_Showing(stimulus, int(group[0]) % len(stimulus), counts))
    return showings


def _search(showings: list[_Showing], frame_duration: float) -> tuple[np.ndarray, ...]:
    """Each cell's best round Gaussian, as its centre and SD in pixels, and whether it is clear."""
    shape, cells = showings[0].stimulus.shape[2:], showings[0].counts.shape[1]
    pool = 1
    while math.prod(np.array(shape) // pool_steps(shape, pool)) > _SEARCH_PIXELS:
        pool += 1
    hold = max(int(_SEARCH_STEP / frame_duration), 1)
    movie = _Pass(showings, (slice(None), slice(None)), pool, hold)
    lags = _lag_count(_SEARCHED, hold * frame_duration, movie.length)
    grid = movie.sample.shape[1:]
    sums = np.zeros((2 * cells * lags, math.prod(grid)), np.float32)
    for frames, later in movie.chunks(lags, _CHUNK // max(sums.shape) + 1, control=True):
        sums += later.reshape(len(sums), -1) @ frames.reshape(len(frames), -1)
    whiten = np.linalg.inv(np.linalg.cholesky(movie.lag_correlation(lags))).astype(np.float32)
    sums = (whiten @ sums.reshape(2 * cells, lags, -1)).reshape(2 * cells, lags, *grid)

    sds = 0.5 * 1.5 ** np.arange(max(math.log(max(grid) / 2, 1.5), 1))
    scores = []
    for sd in sds:
        down, across = (_smoother(size, sd) for size in grid)
        variance = np.square(down @ movie.sample @ across).mean(axis=0)
        explained = np.array([np.square(down @ one @ across).sum(axis=0) for one in sums])
        # The floor keeps a pixel that hardly ever changes from winning on a few spikes.
        scores.append(explained / (variance + 0.02 * variance.max() + 1e-30))
    found, chance = np.stack(scores, axis=1).reshape(2, cells, -1)
    scale, *place = np.unravel_index(found.argmax(axis=1), (len(sds), *grid))
    steps = np.array(movie.steps)
    centres = np.stack(place, axis=1) * steps + (steps - 1) / 2
    # With few pixels, chance is one draw of a wide distribution, and needs a wider margin.
    margin = _CLEAR * (1 + 3 / math.sqrt(math.prod(grid)))
    return centres, sds[scale] * pool, found.max(axis=1) > margin * chance.max(axis=1)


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
