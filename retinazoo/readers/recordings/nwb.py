"""NWB files, through pynwb."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import uuid4

import h5py
import numpy as np

from retinazoo.data.lazy_movie import LazyMovie, chunks
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError, listed, missing_extra
from retinazoo.memory import require_memory
from retinazoo.readers.paths import reading
from retinazoo.readers.recordings.binning import by_onsets
from retinazoo.readers.recordings.native_format import describe, rebuild
from retinazoo.readers.recordings.options import Options
from retinazoo.readers.recordings.spike_times import SpikeTimes

_MARK = "retinazoo recording: "


def _pynwb() -> Any:
    try:
        import pynwb
    except ImportError:
        raise missing_extra("An NWB file", "nwb") from None
    return pynwb


def read_nwb(path: Path, options: Options) -> SpikeTimes | Recording:
    """Spike times and trials; or the whole recording, from a file that `write_nwb` made."""
    pynwb = _pynwb()
    with reading(path, "NWB"), pynwb.NWBHDF5IO(path, "r", load_namespaces=True) as io:
        file = io.read()
        units = file.units
        if units is None or "spike_times" not in units.colnames:
            raise RetinazooError("it has no units with spike times.")
        require_memory(24 * len(units.spike_times), "Its spike times", "Split the file.")
        trains = np.split(
            np.asarray(units.spike_times.data[:], dtype=float), units.spike_times_index.data[:-1]
        )
        spikes = SpikeTimes([str(name) for name in units.id[:]], trains)
        if (file.notes or "").startswith(_MARK):
            return _saved_recording(file, spikes, path)
        intervals = dict(file.intervals)
        name = options.intervals or ("trials" if "trials" in intervals else None)
        if name is not None and name not in intervals:
            raise RetinazooError(
                f"its interval tables are {listed(intervals) or 'none'}. Check data.intervals."
            )
        observed = []
        if "obs_intervals" in units.colnames:
            observed = [np.reshape(x, (-1, 2)) for x in units["obs_intervals"][:]]
        if name is None:
            return _longest_observed(spikes, observed) if observed else spikes
        starts, stops = (
            np.asarray(intervals[name][x][:], dtype=float) for x in ("start_time", "stop_time")
        )
    duration = options.trial_duration or float((stops - starts).min())
    seen = _observed(observed, starts, starts + duration)
    if not seen.any():
        raise RetinazooError(f"no row of '{name}' lies within every unit's observation intervals.")
    if options.trial_stimuli and not seen.all():
        raise RetinazooError(
            "some trials were not observed for every unit, so data.trial_stimuli would not line up."
        )
    warnings = []
    if unseen := np.count_nonzero(~seen):
        warnings.append(f"{unseen} trials are left out, since not every unit was observed in them.")
    if np.ptp(stops - starts) > 0.05 * duration:
        warnings.append(
            f"Trials last from {(stops - starts).min():g} to {(stops - starts).max():g} s. Each is "
            f"cut to {duration:g} s."
        )
    return SpikeTimes(spikes.cell_ids, trains, starts[seen], duration, warnings=warnings)


def _observed(observed: list[np.ndarray], starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    within = [
        ((x[:, :1] <= starts + 1e-9) & (x[:, 1:] >= stops - 1e-9)).any(axis=0) for x in observed
    ]
    return np.all([*within, np.ones(len(starts), dtype=bool)], axis=0)


def _longest_observed(spikes: SpikeTimes, observed: list[np.ndarray]) -> SpikeTimes:
    edges = np.unique(np.concatenate(observed))
    changes = np.flatnonzero(
        np.diff(np.concatenate([[0], _observed(observed, edges[:-1], edges[1:]), [0]]))
    )
    if not len(changes):
        raise RetinazooError("its units were never all observed at once.")
    start, stop = max(edges[changes].reshape(-1, 2), key=np.ptp)
    longest = SpikeTimes(spikes.cell_ids, spikes.trains, np.array([start]), stop - start)
    if stop - start < np.ptp(edges):
        longest.warnings.append(
            f"Only {start:g} to {stop:g} s is used: the longest time in which every unit was "
            "observed."
        )
    return longest


def _saved_recording(file: Any, spikes: SpikeTimes, path: Path) -> Recording:
    about = json.loads(file.notes.removeprefix(_MARK))
    arrays = {}
    starts, stops, names = (
        np.asarray(file.trials[x][:]) for x in ("start_time", "stop_time", "block")
    )
    for name in dict.fromkeys(names.tolist()):
        duration = round((stops - starts)[names == name][0] / about["bin_size"]) * about["bin_size"]
        arrays[f"{name}/spikes"] = by_onsets(
            spikes, starts[names == name], duration, about["bin_size"], lenient=True
        ).counts[0]
        if name in file.stimulus:
            frames = file.stimulus[name].data
            require_memory(
                frames.size * frames.dtype.itemsize, "Its stimulus", "Use the HDF5 format."
            )
            arrays[f"{name}/stimulus"] = frames[:].reshape(
                about["blocks"][name]["movies"], -1, *frames.shape[1:]
            )
    return rebuild(about, arrays, path)


def _frames_to_write(movies: np.ndarray) -> Any:
    """One movie after another. A lazy one is written a part at a time."""
    if not isinstance(movies, LazyMovie):
        return movies.reshape(-1, *movies.shape[2:])
    from hdmf.data_utils import DataChunkIterator

    return DataChunkIterator(
        (frame for chunk in chunks(movies) for frame in movies[chunk]),
        maxshape=(len(movies) * movies.shape[1], *movies.shape[2:]),
        dtype=movies.dtype,
        buffer_size=next(chunks(movies))[1].stop,
    )


def write_nwb(recording: Recording, path: Path) -> None:
    """Trials follow each other on one clock, and a spike lies at the centre of its bin."""
    pynwb, step = _pynwb(), recording.bin_size
    about = recording.provenance
    file = pynwb.NWBFile(
        f"Simulated: {about.name}" if about.simulated else about.name,
        str(uuid4()),
        datetime.now(UTC),
        notes=_MARK + json.dumps(describe(recording)),
    )
    file.add_trial_column("block", "train, repeats or test")
    file.add_unit_column("cell_id", "The cell's name")
    trains: list[list[np.ndarray]] = [[] for _ in recording.cell_ids]
    clock = 0
    for name, block in recording.blocks.items():
        trials, bins, _ = block.spikes.shape
        if block.stimulus is not None and block.frame_duration is not None:
            words = (
                "Shown from the start of each trial of this block; if the trials differ, one movie "
                "after another"
            )
            file.add_stimulus(
                pynwb.TimeSeries(
                    name=name,
                    data=_frames_to_write(block.stimulus),
                    unit="arbitrary",
                    rate=1 / block.frame_duration,
                    starting_time=clock * step,
                    description=words,
                )
            )
        for trial in range(trials):
            file.add_trial(
                start_time=(clock + trial * bins) * step,
                stop_time=(clock + (trial + 1) * bins) * step,
                block=name,
            )
        for train, counts in zip(trains, block.spikes.reshape(trials * bins, -1).T, strict=True):
            train.append((clock + 0.5 + np.flatnonzero(counts).repeat(counts[counts > 0])) * step)
        clock += trials * bins
    for name, train in zip(recording.cell_ids, trains, strict=True):
        file.add_unit(spike_times=np.concatenate(train), cell_id=name)
    with h5py.File(path, "w") as hdf5, pynwb.NWBHDF5IO(file=hdf5, mode="w") as io:
        io.write(file)
