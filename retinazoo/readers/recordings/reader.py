"""`data=file`: recognise the format, and put spikes and stimulus together."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from retinazoo.data import frozen_noise
from retinazoo.data.block import Block, as_movie, bins_per_frame
from retinazoo.data.lazy_movie import frames_at
from retinazoo.data.provenance import Provenance
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError, listed
from retinazoo.input_checks import seconds
from retinazoo.readers.paths import find_files, is_pattern, matching_files, naming
from retinazoo.readers.recordings import (
    binning,
    cropping,
    hdf5_layouts,
    labels,
    native_format,
    nwb,
    spike_times,
    stimuli,
)
from retinazoo.readers.recordings.binning import Binned
from retinazoo.readers.recordings.events import event_times
from retinazoo.readers.recordings.noise_stimulus import noise_stimulus
from retinazoo.readers.recordings.options import Options, needed
from retinazoo.readers.recordings.spike_times import SpikeTimes
from retinazoo.readers.tables import array_files, spreadsheets
from retinazoo.readers.tables.array_files import Variables

SUFFIXES = (*array_files.SUFFIXES, ".nwb", *spreadsheets.SUFFIXES)
_PLAUSIBLE_RATES = (0.02, 300)  # Hz, of the median cell
_MOST_CELLS = 20_000
_MOSTLY_SHOWN = (
    0.9  # with times for fewer of its frames, a stimulus may have a time for every other
)
_OF_SPIKE_TIMES = ("time_unit", "sampling_rate", "unit_column", "event_unit", "trial_duration")
_OF_ASSEMBLY = (
    "spikes",
    "axes",
    "events_path",
    "onsets",
    "trial_stimuli",
    "frame_times",
    "stimulus",
    "stimulus_path",
    "flash",
    "frame_times_path",
    "frames",
    "noise",
)


@dataclass(frozen=True)
class RecordingFile(Options):
    def load(self) -> Recording:
        path = Path(self.path)
        if not is_pattern(path) and not path.exists():
            raise RetinazooError(f"There is no file or folder {path}. Check data.path.")
        with naming(path):
            found, held = self._spikes(path)
            if isinstance(found, Recording):
                recording, shown = found, None
            else:
                recording, shown = self._assemble(found, held)
            if len(recording.cell_ids) > _MOST_CELLS:
                raise RetinazooError(
                    f"it has {len(recording.cell_ids):,} cells, and the most is {_MOST_CELLS:,}. "
                    "Check data.axes."
                )
            if not recording.provenance.simulated and not recording.provenance.credit:
                recording.provenance = Provenance(path.name)
            recording = recording.with_cells(self.cells, "data.cells")
            drawn = self.noise is not None and not isinstance(found, Recording)
            search = self.find_frozen and frozen_noise.divisible(recording.blocks) and not drawn
            if self.schedule or search:
                recording = recording.divided(self.schedule, self.test_share, shown) or recording
            recording = cropping.reframed(recording, self)
        recording.warnings += self._unused(found, recording) + _implausible(recording)
        return recording

    def _unused(self, found: Recording | SpikeTimes | Binned, recording: Recording) -> list[str]:
        """A warning of settings that this form of file passes over."""
        keys: tuple[str, ...] = ("trial_duration",) if self.has_frame_times else ()
        if isinstance(found, Binned):
            keys = _OF_SPIKE_TIMES
        elif isinstance(found, Recording):
            keys = _OF_SPIKE_TIMES + _OF_ASSEMBLY
        if self.noise is None or isinstance(found, Recording):
            keys += ("noise_seed", "frozen_seed")
        unused = [key for key in keys if getattr(self, key) is not None]
        frame_duration = next(iter(recording.blocks.values())).frame_duration
        for key, used in ("bin_size", recording.bin_size), ("frame_duration", frame_duration):
            if (given := getattr(self, key)) and not math.isclose(given, used or 0, rel_tol=0.01):
                unused.append(key)
        if not unused:
            return []
        return [f"{listed(f'data.{key}' for key in unused)} had no effect on this file."]

    def _spikes(self, path: Path) -> tuple[Recording | SpikeTimes | Binned, Variables]:
        """The spikes in whichever form the file has, and the arrays that lie beside them."""
        if is_pattern(path):
            return self._cell_files(matching_files(path))
        if (path / "spike_times.npy").is_file():
            return spike_times.from_phy(path, self), Variables()
        if path.is_dir():
            files = find_files(path, (*array_files.SUFFIXES, *spreadsheets.SUFFIXES))
            if (path / "stimuli").is_dir():
                sessions = [
                    name
                    for name in files
                    if "/" not in name and Path(name).suffix in array_files.HDF5_SUFFIXES
                ]
                if len(sessions) != 1:
                    raise RetinazooError(
                        f"its sessions are {listed(sessions) or 'missing'}. Point data.path at one."
                    )
                return self._spikes(path / sessions[0])
            return self._cell_files(files)
        suffix = path.suffix.lower()
        if suffix not in SUFFIXES:
            raise RetinazooError(f"a recording is a folder, or one of {listed(SUFFIXES, 20)}.")
        if suffix == ".nwb":
            found = nwb.read_nwb(path, self)
            named = self.stimulus or self.trial_stimuli or self.frame_times or self.onsets
            return found, array_files.read_variables(path) if named else Variables()
        if suffix in spreadsheets.SUFFIXES:
            return spike_times.from_table(path, self), Variables()
        held = array_files.read_variables(path)
        if native_format.DESCRIPTION in held:
            return native_format.read_stored(held, path), held
        if self.spikes is None and hdf5_layouts.DEEP_RETINA in held:
            return hdf5_layouts.deep_retina(held), held
        if self.spikes is None and any(name.startswith(hdf5_layouts.OPEN_RETINA) for name in held):
            return hdf5_layouts.open_retina(held, path.parent, self), held
        variable = held.choose(self.spikes or held.only_or("spikes"), "data.spikes")
        if variable.kind == "cells":
            return spike_times.from_cells(variable, self), held
        if self.time_unit:
            return spike_times.from_vector(variable, held, self), held
        return self._counts(variable, held), held

    def _cell_files(self, files: dict[str, Path]) -> tuple[SpikeTimes, Variables]:
        """All but those that other settings name."""
        others = [x for x in (self.events_path, self.frame_times_path, self.stimulus_path) if x]
        of_cells = {name: x for name, x in files.items() if not any(map(x.is_relative_to, others))}
        return spike_times.from_files(of_cells, self)

    def _counts(self, variable: array_files.Variable, held: Variables) -> Binned:
        counts = array_files.dense(variable.read())
        usual = ["trial", "time", "cell"] if variable.name == "spikes" else []
        axes: list[str] = list(self.axes or usual)
        if len(set(axes)) != len(axes) or "time" not in axes or len(axes) != len(variable.shape):
            raise RetinazooError(
                f"name each axis of {variable} once, as trial, time, cell or stimulus: for "
                "instance data.axes=[time,cell]. For spike times, give data.time_unit instead. "
                + (held.contents() if len(held) > 1 else "")
            )
        return Binned(spike_times.in_order(counts, axes, ("stimulus", "trial", "time", "cell")))

    def _assemble(
        self, spikes: SpikeTimes | Binned, held: Variables
    ) -> tuple[Recording, np.ndarray | None]:
        """The recording and, if some frames were held, the frame at each tick of its clock."""
        if self.events_path:
            held = Variables(held | array_files.read_any(Path(self.events_path), self.sheet))

        def duration(key: str) -> float | None:
            value = getattr(self, key) or (held[key].read() if key in held else None)
            return None if value is None else seconds(value, key)

        bin_size = needed(duration("bin_size"), "bin_size")
        frame_duration = duration("frame_duration")
        stimulus = self._stimulus(held)
        spike_ids = spikes.cell_ids if isinstance(spikes, SpikeTimes) else None
        ids, positions = labels.ids_and_positions(held, self.spikes, spike_ids)
        if isinstance(spikes, SpikeTimes):
            if self.has_frame_times:
                binned, stimulus = self._by_frames(spikes, held, stimulus, bin_size)
            else:
                binned = self._by_onsets(spikes, held, stimulus, frame_duration, bin_size)
            binned = replace(binned, warnings=spikes.warnings + binned.warnings)
        elif self.onsets or self.has_frame_times:
            raise RetinazooError(
                "data.onsets and data.frame_times apply to spike times, and these are counts."
            )
        else:
            binned = spikes
        if self.noise and stimulus is None:
            ratio = bins_per_frame(needed(frame_duration, "frame_duration"), bin_size)
            frames = math.ceil(binned.counts.shape[2] / ratio - 1e-6)
            stimulus = noise_stimulus(self, frames)
        if self.noise and binned.counts.shape[1] > 1:
            binned.warnings.append("Every trial is taken to show the same noise, from its seed.")
        if self.trial_stimuli:
            binned = labels.grouped(binned, held.array(self.trial_stimuli, "data.trial_stimuli"))
        block = self._block(binned, stimulus, binned.frame_duration or frame_duration, bin_size)
        name = "repeats" if block.repeated else "train"
        recording = Recording(
            {name: block}, bin_size, cell_ids=ids, positions=positions, warnings=binned.warnings
        )
        return recording, binned.frames

    def _stimulus(self, held: Variables) -> np.ndarray | None:
        """None also for noise whose length the frame times or the spikes have yet to give."""
        if self.noise:
            return noise_stimulus(self, self.frames) if self.frames else None
        stimulus = None
        if self.stimulus_path:
            stimulus = stimuli.read_stimulus(Path(self.stimulus_path), self)
        elif self.stimulus or "stimulus" in held:
            stimulus = held.array(self.stimulus or "stimulus", "data.stimulus")
        if self.frames is None:
            return stimulus
        if stimulus is None or self.frames > _length(stimulus):
            raise RetinazooError(
                f"data.frames is {self.frames:,}, and the stimulus has "
                f"{0 if stimulus is None else _length(stimulus):,}. Lower it, or leave it out."
            )
        return stimulus[:, : self.frames] if stimulus.ndim == 4 else stimulus[: self.frames]

    def _by_frames(
        self, spikes: SpikeTimes, held: Variables, stimulus: np.ndarray | None, bin_size: float
    ) -> tuple[Binned, np.ndarray]:
        """The counts, and the frames that were shown."""
        times = event_times(self, "frame_times", held, spikes.sampling_rate)
        if self.noise and stimulus is None:
            stimulus = noise_stimulus(self, len(times))
        if stimulus is None or self.onsets or self.flash:
            raise RetinazooError(
                "data.frame_times needs a stimulus, and takes the place of data.onsets and "
                "data.flash."
            )
        warnings = []
        if len(times) < len(stimulus):
            counts = f"{len(times):,} frame times for {len(stimulus):,} frames"
            if len(times) < _MOSTLY_SHOWN * len(stimulus):
                raise RetinazooError(
                    f"there are {counts}. Give a time for each frame; or, if the stimulus was "
                    f"stopped early, add data.frames={len(times)}."
                )
            warnings.append(
                f"There are {counts}, so the last {len(stimulus) - len(times):,} frames are taken "
                "as never shown, and are left out."
            )
            stimulus = stimulus[: len(times)]
        binned = binning.by_frames(spikes, times, len(stimulus), bin_size)
        return replace(binned, warnings=warnings + binned.warnings), stimulus

    def _by_onsets(
        self,
        spikes: SpikeTimes,
        held: Variables,
        stimulus: np.ndarray | None,
        frame_duration: float | None,
        bin_size: float,
    ) -> Binned:
        duration = self.trial_duration or spikes.trial_duration
        if duration is None and stimulus is not None and not self.flash:
            duration = _length(stimulus) * needed(frame_duration, "frame_duration")
        onsets = spikes.onsets
        if self.onsets:
            onsets = event_times(self, "onsets", held, spikes.sampling_rate)
        return binning.by_onsets(spikes, onsets, duration, bin_size)

    def _block(
        self,
        binned: Binned,
        stimulus: np.ndarray | None,
        frame_duration: float | None,
        bin_size: float,
    ) -> Block:
        """Several stimuli are joined in time, so that their showings line up as repeats."""
        shown, trials, bins, cells = binned.counts.shape
        if stimulus is not None and binned.frames is not None:
            stimulus = frames_at(stimulus, binned.frames)
        if stimulus is not None and self.flash:
            stimulus, frame_duration = stimuli.flashed(
                stimulus, self.flash, bins * bin_size, self.background
            )
        if stimulus is not None:
            frame_duration = needed(frame_duration, "frame_duration")
        if shown == 1:
            return Block(binned.counts[0], stimulus, frame_duration)
        if stimulus is not None and frame_duration is not None:
            movies = as_movie(stimulus)
            if (
                len(movies) != shown
                or abs(movies.shape[1] * frame_duration / (bins * bin_size) - 1) > 1e-3
            ):
                raise RetinazooError(
                    f"the spikes are for {shown} stimuli of {bins * bin_size:g} s, and the "
                    f"stimulus has shape {stimulus.shape}. Give (stimulus, frame, height, width) "
                    "of that duration, or images with data.flash."
                )
            stimulus = movies.reshape(-1, *movies.shape[2:])
        return Block(
            binned.counts.swapaxes(0, 1).reshape(trials, -1, cells),
            stimulus,
            frame_duration,
            segment=bins,
        )


def _length(stimulus: np.ndarray) -> int:
    """In frames."""
    return stimulus.shape[1] if stimulus.ndim == 4 else len(stimulus)


def _implausible(recording: Recording) -> list[str]:
    spikes = next(iter(recording.blocks.values())).spikes
    rate = float(np.median(spikes.sum(axis=(0, 1)) / spikes[..., 0].size)) / recording.bin_size
    if _PLAUSIBLE_RATES[0] <= rate <= _PLAUSIBLE_RATES[1]:
        return []
    return [
        f"The median cell fires at {rate:.3g} Hz, which is implausible. Check data.time_unit, "
        "data.bin_size and data.axes."
    ]
