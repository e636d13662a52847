"""`data=population`: simulated binary cells on a ring."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import expit

from retinazoo.data.provenance import Provenance
from retinazoo.data.rasters import USUAL_WINDOW
from retinazoo.data.recording import Recording
from retinazoo.memory import require_memory
from retinazoo.settings import Bounds, Count, NonNegative, Whole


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
            spikes, USUAL_WINDOW, provenance=Provenance("population on a ring", simulated=True)
        )
