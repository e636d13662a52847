"""Binary rasters: from a block of a recording, and a simulated one."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from jaxtyping import Bool
from scipy.special import expit

from retinazoo.data.provenance import Provenance
from retinazoo.data.recording import Block, Recording, whole_bins
from retinazoo.errors import RetinazooError
from retinazoo.memory import require_memory
from retinazoo.settings import Bounds, Count, NonNegative, Whole

_WINDOW = 0.02  # seconds
_STRETCHES = 40
_FEWEST_REPEATS = 6


def binary_raster(
    block: Block, bin_size: float, window: float | None
) -> tuple[Bool[np.ndarray, "unit sample cell"], bool]:
    """Whether each cell fires in each window, and whether the units are repeats.

    Units are to be held out whole. With few or no repeats they are stretches of time, of which a
    remainder of under one sample each is dropped. The default window is about 20 ms.
    """
    bins = whole_bins(window or _WINDOW, bin_size)
    trials, length, cells = block.spikes.shape
    fired = block.spikes[:, : length - length % bins].reshape(trials, -1, bins, cells).any(axis=2)
    assert isinstance(fired, np.ndarray)
    if fired.size < 5 * _STRETCHES * cells:
        raise RetinazooError(
            f"This takes {5 * _STRETCHES} windows or more, and the data has {fired.size // cells}."
        )
    if block.repeated and trials >= _FEWEST_REPEATS:
        return fired, True
    samples = fired.reshape(-1, cells)
    stretches = min(
        range(_STRETCHES // 2, _STRETCHES * 3 // 2), key=lambda count: len(samples) % count
    )
    return samples[: len(samples) - len(samples) % stretches].reshape(stretches, -1, cells), False


@dataclass(frozen=True)
class Population:
    """Cells on a ring, driven by the stimulus around them and by noise that neighbours share."""

    name: str
    cells: Annotated[int, Bounds("from 2 to 2,000", 2, 2000)]
    bins: Count
    repeats: Count
    signal: NonNegative
    shared_noise: NonNegative
    seed: Whole

    def load(self) -> Recording:
        require_memory(
            2 * self.repeats * self.bins * self.cells, "This population", "Lower data.bins."
        )
        rng = np.random.default_rng(self.seed)
        angles = 2 * np.pi * np.arange(self.cells) / self.cells

        def smooth(width: float) -> np.ndarray:
            weights = np.exp((np.cos(angles[:, None] - angles) - 1) / width**2)
            weights /= np.linalg.norm(weights, axis=0)
            return rng.standard_normal((self.bins, self.cells)) @ weights

        drive = rng.normal(-3, 0.4, self.cells) + self.signal * smooth(0.5)
        spikes = np.array(
            [
                rng.random(drive.shape) < expit(drive + self.shared_noise * smooth(0.15))
                for _ in range(self.repeats)
            ]
        )
        return Recording.from_arrays(
            spikes, _WINDOW, provenance=Provenance("population on a ring", simulated=True)
        )
