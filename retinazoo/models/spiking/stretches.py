"""The stretches of time into which a scored part is cut, alike for every model."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from retinazoo.data.splits import Part

_COUNT, _FEWEST = 20, 5
_LEAST_DURATION = 0.25  # seconds


@dataclass(frozen=True)
class Stretches:
    """A position counts the bins of a part's different stimuli, laid end to end."""

    part: Part
    starts: Int[np.ndarray, " stretch"]

    @classmethod
    def of(cls, part: Part, simulated: Part, window: int, bin_size: float) -> "Stretches":
        """About 20 in `simulated`, which begins the part, and as many in what is left."""
        early, total = (len(x.by_stimulus()) * x.bins for x in (simulated, part))
        unit = max(part.block.segment or 1, window)  # so that no presentation is cut
        least = min(round(_LEAST_DURATION / bin_size), early // _FEWEST)

        def cut(start: int, stop: int, shortest: int) -> np.ndarray:
            units = (stop - start) // unit
            count = min(max((stop - start) // max(shortest, unit), 1), _COUNT)
            return (start + unit * (np.arange(count) * units // count)) // window * window

        later = cut(early, total, early // _COUNT) if total > early else np.zeros(0, dtype=int)
        return cls(part, np.append(cut(0, early, least), later))

    def position(self, piece: Part) -> int:
        """Of the first bin of a piece that shows one stimulus."""
        shown = 0 if self.part.block.repeated else self.part.trials.searchsorted(piece.trials[0])
        return int(shown) * self.part.bins + piece.start - self.part.start

    def sums(self, values: np.ndarray, position: int = 0, step: int = 1) -> np.ndarray:
        """(stretch, cell), of (time, cell) values that lie `step` bins apart from `position` on."""
        edges = ((self.starts - position) // step).clip(0, len(values))
        filled = np.diff(edges, append=len(values)) > 0
        found = np.zeros((len(edges), values.shape[1]))
        found[filled] = np.add.reduceat(values, edges[filled], dtype=np.float64)
        return found

    @property
    def places(self) -> Int[np.ndarray, "stretch 3"]:
        """As in `StretchScores`."""
        part = self.part
        shown, bins = np.divmod(self.starts, part.bins)
        trials = -np.ones_like(shown) if part.block.repeated else part.trials[shown]
        lengths = np.diff(self.starts, append=len(part.by_stimulus()) * part.bins)
        return np.column_stack([trials, part.start + bins, lengths])
