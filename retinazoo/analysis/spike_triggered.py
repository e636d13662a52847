"""Spike-triggered averages, and where each peaks."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from retinazoo.memory import require_memory

_DURATION = 0.3  # seconds before a spike
_CHUNK = 2**23  # numbers
_CLEAR = 2.0  # the peak, over that of the same spikes shifted in time


@dataclass(frozen=True)
class Peaks:
    averages: Float[np.ndarray, "cell lag height width"]
    """The mean stimulus before a spike, less its overall mean. Lags are in frames, from 0."""
    lags: Int[np.ndarray, " cell"]
    pixels: Int[np.ndarray, "cell 2"]
    """(row, column)"""
    clear: Bool[np.ndarray, " cell"]


def spike_triggered_peaks(
    spikes: np.ndarray, stimulus: np.ndarray, bin_size: float, frame_duration: float
) -> Peaks:
    """For (trial, time, cell) and (trial or 1, frame, height, width), a part at a time."""
    _, frames, *shape = stimulus.shape
    cells = spikes.shape[2]
    lags = min(max(round(_DURATION / frame_duration), 2), frames)
    pixels = int(np.prod(shape))
    require_memory(
        16.0 * cells * lags * pixels,
        "The spike-triggered averages",
        "Crop or downsample the stimulus.",
    )
    sums = np.zeros((2, lags, cells, pixels), np.float32)
    totals = np.zeros(cells)
    times = (np.arange(spikes.shape[1]) + 0.5) * bin_size
    shown = (times / frame_duration).astype(int).clip(max=frames - 1)
    starts = np.flatnonzero(np.diff(shown, prepend=-1))
    size = max(_CHUNK // max(pixels, cells), lags)
    by_movie = [spikes] if len(stimulus) == 1 else spikes[:, None]
    for movie, trials in zip(stimulus, by_movie, strict=True):
        counts = np.zeros((frames, cells), np.float32)
        for trial in trials:
            counts[shown[starts]] += np.add.reduceat(trial, starts, axis=0, dtype=np.float32)
        totals += counts.sum(axis=0)
        counts -= counts.mean(axis=0)
        origin = movie[:: frames // 100 + 1].mean(axis=0, dtype=np.float32)
        for start in range(0, frames, size):
            chunk = (movie[start : start + size] - origin).reshape(-1, pixels).astype(np.float32)
            for control, lag in np.ndindex(2, lags):
                first = start + lag + control * (frames // 2)
                later = counts.take(first + np.arange(len(chunk)), axis=0, mode="wrap")
                sums[control, lag] += later.T @ chunk
    averages, chance = (sums / np.maximum(totals, 1)[:, None]).swapaxes(1, 2).reshape(2, cells, -1)
    lag, *pixel = np.unravel_index(np.abs(averages).argmax(axis=1), (lags, *shape))
    clear = np.abs(averages).max(axis=1) > _CLEAR * np.abs(chance).max(axis=1)
    return Peaks(averages.reshape(cells, lags, *shape), lag, np.stack(pixel, axis=1), clear)
