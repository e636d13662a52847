"""From spike times to counts, against trial onsets or frame times."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from retinazoo.errors import RetinazooError
from retinazoo.memory import require_memory
from retinazoo.readers.recordings.spike_times import SpikeTimes

_EDGE = 1e-6  # of a bin: a spike on an edge belongs to the later bin, whatever the rounding
_SNAP = 0.005  # a frame this near to a whole number of bins is taken to be one
_IRREGULAR = 0.25  # of a frame


@dataclass(frozen=True)
class Binned:
    counts: Int[np.ndarray, "stimulus trial time cell"]
    warnings: list[str] = field(default_factory=list)
    frame_duration: float | None = None
    frames: Int[np.ndarray, " frame"] | None = None
    """The stimulus frame at each tick of the regular clock, where some were held."""


def _counts(shape: tuple[int, ...]) -> np.ndarray:
    require_memory(
        3 * float(np.prod(shape, dtype=float)),
        f"Counts of {shape[-1]:,} cells in {np.prod(shape[:-1], dtype=float):,.0f} bins",
        "Check data.time_unit, or raise data.bin_size.",
    )
    return np.zeros(shape, dtype=np.uint8)


def _fill(out: np.ndarray, bins: np.ndarray) -> int:
    """Count `bins`, which are fractional, into `out`. Gives how many fell inside."""
    bins = np.floor(bins + _EDGE)
    places, counts = np.unique(
        bins[(bins >= 0) & (bins < len(out))].astype(np.int64), return_counts=True
    )
    if counts.max(initial=0) > 255:
        raise RetinazooError(
            f"a bin would hold {counts.max()} spikes of one cell. Check data.time_unit and "
            "data.bin_size."
        )
    out[places] = counts
    return int(counts.sum())


def _left_out(kept: int, total: int) -> list[str]:
    if total and not kept:
        raise RetinazooError(
            "no spike falls within a trial. Check data.time_unit and data.event_unit, and that the "
            "clocks agree."
        )
    if kept >= 0.99 * total:
        return []
    return [f"{total - kept:,} of {total:,} spikes fall outside the trials, and are left out."]


def _bins(duration: float, bin_size: float) -> int:
    if duration < bin_size:
        raise RetinazooError(
            f"a trial of {duration:g} s is shorter than a bin. Check data.bin_size."
        )
    return int(duration / bin_size + _EDGE)


def by_onsets(
    spikes: SpikeTimes,
    onsets: np.ndarray | None,
    duration: float | None,
    bin_size: float,
    lenient: bool = False,
) -> Binned:
    """With no onsets there is one trial from time 0, or the times are already by trial.

    If `lenient`, spikes outside the trials are expected.
    """
    trains = spikes.trains
    flat = list(trains.flat) if isinstance(trains, np.ndarray) else trains
    gap = np.inf if onsets is None else float(np.diff(np.sort(onsets)).min(initial=np.inf))
    if gap == 0:
        raise RetinazooError("two trials have the same onset. Remove the repeated one.")
    if duration is None and gap < np.inf:
        duration = gap
    if duration is None:
        last = max((train.max() for train in flat if len(train)), default=0)
        last -= 0 if onsets is None else onsets[0]
        duration = (np.floor(last / bin_size + _EDGE) + 1) * bin_size
    bins, kept = _bins(duration, bin_size), 0
    if isinstance(trains, np.ndarray):
        counts = _counts((*trains.shape[:2], bins, trains.shape[2]))
        for (stimulus, trial, cell), train in np.ndenumerate(trains):
            kept += _fill(counts[stimulus, trial, :, cell], train / bin_size)
    else:
        onsets = np.zeros(1) if onsets is None else onsets
        counts = _counts((1, len(onsets), bins, len(trains)))
        for cell, train in enumerate(map(np.sort, trains)):
            spans = train.searchsorted([onsets - bin_size, onsets + duration + bin_size]).T
            for trial, (start, stop) in enumerate(spans):
                kept += _fill(
                    counts[0, trial, :, cell], (train[start:stop] - onsets[trial]) / bin_size
                )
    warnings = [] if lenient else _left_out(kept, sum(map(len, flat)))
    if gap < duration - bin_size:
        warnings.append(
            f"Trials of {duration:g} s begin as little as {gap:g} s apart, so some spikes count "
            "twice. Check data.trial_duration and data.frame_duration."
        )
    return Binned(counts, warnings)


def by_frames(
    spikes: SpikeTimes, times: Float[np.ndarray, " frame"], frames: int, bin_size: float
) -> Binned:
    """Stretch time within each frame, so that frames come at a regular clock's ticks.

    A frame that lasted several ticks is held for them. If the times cover the stimulus several
    times over, each showing is a trial.
    """
    if isinstance(spikes.trains, np.ndarray):
        raise RetinazooError(
            "data.frame_times needs spike times on one clock, and these are by trial."
        )
    times = times[:-1] if len(times) == frames + 1 else times
    if len(times) % frames or frames < 2 or (np.diff(times) <= 0).any():
        raise RetinazooError(
            f"there are {len(times)} frame times for {frames} frames. They must rise, with one for "
            "each frame of each showing."
        )
    shown = times.reshape(-1, frames)
    gaps = np.diff(shown, axis=1)
    tick = float(gaps[np.abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.5].mean())
    holds, warnings = np.ones(frames, int), []
    if len(shown) == 1:
        holds[:-1] = np.maximum(np.round(gaps[0] / tick), 1)
    if longer := np.count_nonzero(holds > 1):
        warnings.append(f"{longer} frames were shown for longer than one frame, and are held.")
    if odd := int((np.abs(gaps / tick - holds[:-1]) > _IRREGULAR).sum()):
        warnings.append(
            f"{odd} frames are off the regular clock by over a quarter of a frame. Time is "
            "stretched to fit them."
        )
    per_frame = tick / bin_size
    per_frame = round(per_frame) if abs(round(per_frame) / per_frame - 1) < _SNAP else per_frame
    ticks, kept = np.append(0, holds.cumsum()) * per_frame, 0
    counts = _counts((1, len(shown), _bins(ticks[-1] * bin_size, bin_size), len(spikes.trains)))
    for cell, train in enumerate(map(np.sort, spikes.trains)):
        for trial, starts in enumerate(shown):
            edges = np.append(starts, starts[-1] + tick)
            first, last = train.searchsorted(edges[[0, -1]])
            kept += _fill(counts[0, trial, :, cell], np.interp(train[first:last], edges, ticks))
    held = np.arange(frames).repeat(holds) if longer else None
    return Binned(
        counts, warnings + _left_out(kept, sum(map(len, spikes.trains))), per_frame * bin_size, held
    )
