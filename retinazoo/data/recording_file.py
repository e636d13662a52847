"""A user's own recording, from a file of arrays."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from retinazoo.data.provenance import Provenance
from retinazoo.data.reading import naming
from retinazoo.data.recording import Recording
from retinazoo.data.variables import SUFFIXES, dense, read_variables
from retinazoo.errors import RetinazooError, listed
from retinazoo.settings import Positive

_AXES = ("trial", "time", "cell")
_OPTIONAL = ("bin_size", "frame_duration", "cell_ids", "positions")


@dataclass(frozen=True)
class RecordingFile:
    name: str
    path: str
    spikes: str
    axes: list[Literal["trial", "time", "cell"]]
    bin_size: Positive | None
    stimulus: str | None
    frame_duration: Positive | None

    def load(self) -> Recording:
        path = Path(self.path)
        if not path.is_file():
            raise RetinazooError(f"There is no file {path}. Check data.path.")
        if path.suffix.lower() not in SUFFIXES:
            raise RetinazooError(f"{path.name} is not one of {listed(SUFFIXES)}.")
        with naming(path):
            return self._recording(path)

    def _recording(self, path: Path) -> Recording:
        stimulus, held = self.stimulus or "stimulus", read_variables(path)
        held.choose(self.spikes, "data.spikes")
        if self.stimulus:
            held.choose(self.stimulus, "data.stimulus")
        arrays = {x: held[x].read() for x in (self.spikes, stimulus, *_OPTIONAL) if x in held}

        def seconds(key: str) -> Any:
            value = getattr(self, key) or arrays.get(key)
            if value is None:
                raise RetinazooError(f"there is no '{key}'. Add data.{key}=SECONDS.")
            return value

        ids = arrays.get("cell_ids")
        return Recording.from_arrays(
            self._in_order(dense(arrays[self.spikes])),
            seconds("bin_size"),
            arrays.get(stimulus),
            seconds("frame_duration") if stimulus in arrays else None,
            cell_ids=None if ids is None else [_cell_name(name) for name in ids.ravel().tolist()],
            positions=arrays.get("positions"),
            provenance=Provenance(path.name),
        )

    def _in_order(self, spikes: np.ndarray) -> np.ndarray:
        axes: list[str] = list(self.axes)
        if len(set(axes)) != len(axes) or "time" not in axes or len(axes) != spikes.ndim:
            raise RetinazooError(
                f"'{self.spikes}' has shape {spikes.shape}, which data.axes=[{','.join(axes)}] "
                "does not describe. Name each axis once, as in data.axes=[time,cell]."
            )
        absent = [axis for axis in _AXES if axis not in axes]
        spikes = spikes.reshape(spikes.shape + (1,) * len(absent))
        return spikes.transpose([(axes + absent).index(axis) for axis in _AXES])


def _cell_name(name: object) -> object:
    if isinstance(name, bytes):
        return name.decode(errors="replace")
    return int(name) if isinstance(name, float) and name.is_integer() else name
