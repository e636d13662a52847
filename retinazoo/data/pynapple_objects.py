"""Between the blocks of a recording and pynapple's objects, which share one clock in seconds."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from retinazoo.data.block import Block, as_movie, bins_per_frame
from retinazoo.errors import RetinazooError, missing_extra
from retinazoo.memory import require_memory

_GAP = 1.0  # seconds between the trials that `to_objects` lays end to end


class PynappleObjects(NamedTuple):
    spikes: Any
    """A `TsGroup`, with `cell_id` and any positions, `x` and `y`, as metadata."""
    stimulus: Any
    """A `TsdTensor` of frames at their onsets, or None."""
    trials: Any
    """An `IntervalSet`, with `block` as metadata."""


def _pynapple() -> Any:
    try:
        import pynapple
    except ImportError:
        raise missing_extra("This conversion", "pynapple") from None
    return pynapple


def to_objects(
    blocks: dict[str, Block], bin_size: float, cells: dict[str, Any], with_stimulus: bool
) -> PynappleObjects:
    """`cells` holds the metadata of the units. A bin's spikes are spread evenly over it."""
    nap = _pynapple()
    shown = [x for x in blocks.values() if with_stimulus and x.stimulus is not None]
    require_memory(
        sum(
            2 * len(x.spikes) * x.stimulus[0].size * x.stimulus.dtype.itemsize
            for x in shown
            if x.stimulus is not None
        ),
        "The frames of all trials",
        "Give stimulus=False.",
    )
    rows, times, units, onsets, frames, now = [], [], [], [], [], 0.0
    for name, block in blocks.items():
        for trial, counts in enumerate(block.spikes):
            bins, cell = np.nonzero(counts)
            number = counts[bins, cell].astype(int)
            place = np.arange(number.sum()) - (number.cumsum() - number).repeat(number)
            times.append(
                now + (bins.repeat(number) + (place + 0.5) / number.repeat(number)) * bin_size
            )
            units.append(cell.repeat(number))
            end = now + len(counts) * bin_size
            if block in shown and block.stimulus is not None and block.frame_duration:
                starts = now + np.arange(block.stimulus.shape[1]) * block.frame_duration
                onsets.append(starts[starts < end])
                frames.append(np.asarray(block.stimulus[trial % len(block.stimulus)])[starts < end])
            rows.append((now, end, name, block.segment or 0, block.frame_duration or 0.0))
            now = math.ceil(end) + _GAP
    starts, ends, names, segments, durations = map(np.array, zip(*rows, strict=True))
    about = {"block": names, "segment": segments, "frame_duration": durations}
    trials = nap.IntervalSet(starts, ends, metadata=about | {"bin_size": [bin_size] * len(rows)})
    time, unit = np.concatenate(times), np.concatenate(units)
    count = next(iter(blocks.values())).spikes.shape[2]
    trains = {cell: nap.Ts(time[unit == cell], time_support=trials) for cell in range(count)}
    stimulus = None
    if shown:
        stimulus = nap.TsdTensor(
            np.concatenate(onsets), np.concatenate(frames), time_support=trials
        )
    return PynappleObjects(
        nap.TsGroup(trains, time_support=trials, metadata=cells), stimulus, trials
    )


@dataclass(frozen=True)
class Converted:
    blocks: dict[str, Block]
    bin_size: float
    cells: dict[str, np.ndarray]
    """The metadata of the units, which always has `cell_id`."""
    warnings: list[str]


@dataclass(frozen=True)
class _Trial:
    counts: np.ndarray
    frames: np.ndarray | None
    held: int = 0
    """Frames that were shown for longer than one frame."""


def from_objects(spikes: Any, stimulus: Any, trials: Any, bin_size: float | None) -> Converted:
    nap = _pynapple()
    if not isinstance(spikes, nap.TsGroup) or not len(spikes):
        raise RetinazooError("spikes must be a pynapple TsGroup, with a unit for each cell.")
    if not (stimulus is None or isinstance(stimulus, nap.Tsd | nap.TsdFrame | nap.TsdTensor)):
        raise RetinazooError("stimulus must be a Tsd, TsdFrame or TsdTensor of frames.")
    if not (trials is None or (isinstance(trials, nap.IntervalSet) and len(trials))):
        raise RetinazooError("trials must be a pynapple IntervalSet, with an interval or more.")
    onsets = np.zeros(0) if stimulus is None else np.asarray(stimulus.t)
    usual = _frame_duration(onsets) if len(onsets) > 1 else 0.0
    if trials is None:
        trials = (spikes if stimulus is None else stimulus).time_support
        if stimulus is not None and len(trials) == 1:  # whose support ends at the last onset
            trials = nap.IntervalSet(onsets[0], onsets[-1] + usual)

    def column(name: str, default: Any) -> np.ndarray:
        return np.asarray(
            trials[name] if name in trials.metadata_columns else [default] * len(trials)
        )

    if (size := bin_size or column("bin_size", None)[0]) is None:
        raise RetinazooError("Give bin_size, in seconds, as in bin_size=0.005.")
    trains = [np.asarray(spikes[key].t) for key in spikes.index]
    require_memory(
        4 * len(trains) * trials.tot_length() / size, "These spike counts", "Raise bin_size."
    )
    blocks, names = {}, column("block", "")
    warnings: list[str] = []
    for name in dict.fromkeys(names.tolist()):
        members = np.flatnonzero(names == name)
        stated = float(column("frame_duration", 0)[members[0]])
        frame = stated or usual
        # Clocks differ by parts in a thousand, so a frame of nearly whole bins is taken to be that.
        if not stated and math.isclose(frame / size, round(frame / size), rel_tol=2e-3):
            frame = round(frame / size) * size
        found = [
            _trial(trains, stimulus, onsets, trials.start[i], trials.end[i], frame, size)
            for i in members
        ]
        segment = column("segment", 0)[members[0]] * column("bin_size", size)[members[0]] / size
        block = _joined(found, frame, size, round(segment) or None, warnings)
        blocks[str(name) or ("repeats" if block.repeated else "train")] = block
    total, kept = sum(map(len, trains)), sum(int(x.spikes.sum()) for x in blocks.values())
    if kept < total:
        warnings.append(f"{total - kept:,} of {total:,} spikes lie outside the trials' bins.")
    cells = {name: np.asarray(spikes.get_info(name)) for name in spikes.metadata_columns}
    return Converted(blocks, float(size), {"cell_id": np.asarray(spikes.index)} | cells, warnings)


def _frame_duration(onsets: np.ndarray) -> float:
    """The mean of the intervals that are near the median, which leaves out gaps and held frames."""
    intervals = np.diff(onsets)
    median = np.quantile(intervals, 0.5, method="lower")
    if median <= 0:
        raise RetinazooError("The stimulus has several frames at one time. Give each its onset.")
    return float(intervals[np.abs(intervals - median) < median / 2].mean())


def _trial(
    trains: list[np.ndarray],
    stimulus: Any,
    onsets: np.ndarray,
    start: float,
    end: float,
    frame: float,
    bin_size: float,
) -> _Trial:
    """With a stimulus, it begins at its first frame, and spikes follow the frames' own onsets."""
    first, last = np.searchsorted(onsets, [start - 1e-9, end - 1e-9])
    real, ideal, frames, holds = (
        np.array([start, end]),
        np.array([0, end - start]),
        None,
        np.ones(0),
    )
    if last > first:
        if not frame:
            raise RetinazooError("The stimulus needs two frames or more, to tell their duration.")
        real = np.append(onsets[first:last], onsets[last - 1] + frame)
        holds = np.maximum(np.diff(real) / frame, 1).round().astype(int)
        ideal = frame * np.append(0, holds.cumsum())
        frames = as_movie(np.asarray(stimulus.values[first:last]))[0].repeat(holds, axis=0)
    length = min(float(np.interp(end, real, ideal)) + 1e-3 * frame, ideal[-1])
    bins = int(length / bin_size + 1e-6)
    counts = np.zeros((bins, len(trains)), np.int16)
    for cell, train in enumerate(trains):
        within = train[slice(*np.searchsorted(train, real[[0, -1]]))]
        places = (np.interp(within, real, ideal) / bin_size + 1e-9).astype(int)
        counts[:, cell] = np.bincount(places[places < bins], minlength=bins)
    return _Trial(counts, frames, int((holds > 1).sum()))


def _joined(
    trials: list[_Trial], frame: float, bin_size: float, segment: int | None, warnings: list[str]
) -> Block:
    """Trials are cut to the shortest."""
    bins, longest = (pick(len(x.counts) for x in trials) for pick in (min, max))
    movies = [x.frames for x in trials if x.frames is not None]
    if 0 < len(movies) < len(trials):
        raise RetinazooError(
            f"{len(trials) - len(movies)} of {len(trials)} trials hold no frame of the stimulus. "
            "Leave them out of trials."
        )
    if bins < longest / 2:
        raise RetinazooError(
            f"Trials last from {bins * bin_size:.3g} to {longest * bin_size:.3g} s, and those of a "
            "block must be of one length. Give trials a metadata column `block`, with train, "
            "repeats or test for each; or cut them to one length."
        )
    if longest - bins > 1:
        warnings.append(
            f"Trials of up to {longest * bin_size:.4g} s are cut to the shortest, of "
            f"{bins * bin_size:.4g} s."
        )
    if held := sum(x.held for x in trials):
        warnings.append(f"{held} frames were shown for longer than one frame, and are held.")
    counts = np.stack([x.counts[:bins] for x in trials])
    if not movies:
        return Block(counts, segment=segment)
    frames = min(math.ceil(bins / bins_per_frame(frame, bin_size) - 1e-6), *map(len, movies))
    return Block(counts, np.stack([x[:frames] for x in movies]), frame, segment=segment)
