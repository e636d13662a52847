"""How much sampling bias an entropy has, judged from what halving the repeats adds to it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from retinazoo.analysis.population_code.expansions import entropy_table

_LEAST_DOUBT, _DOUBT_OF_RARE = 0.12, 1.3
_MOSTLY_RARE = 0.75


@dataclass(frozen=True)
class RemainingBias:
    factor: float
    """The bias in all the repeats, over what halving them adds. It is 1 with plenty of spikes."""
    rare: float
    """The share of what halving adds that comes from outcomes too rare to be corrected for."""

    @property
    def doubt(self) -> float:
        """The factor's relative error at most, as found for known rates from sparse to dense."""
        return _LEAST_DOUBT + _DOUBT_OF_RARE * self.rare**2 / self.factor

    @property
    def unknown(self) -> bool:
        return self.rare > _MOSTLY_RARE


def remaining_bias(counts: np.ndarray, repeats: int) -> RemainingBias:
    """`counts` are of each outcome in each bin. The mean entropy of any part follows from them.

    Schürmann's entropy has no bias but from outcomes that are expected about once or less. What it
    has is extrapolated from a half and a quarter of the repeats, as a geometric series.
    """
    values, times = np.unique(counts[counts > 0], return_counts=True)

    def entropies(size: int) -> np.ndarray:
        """Plain and corrected, averaged over all choices of `size` repeats."""
        span = min(size, 3 * math.isqrt(size) + 5)  # other counts are too unlikely to matter
        drawn = (values * size // repeats)[:, None] + np.arange(-span, span + 1)
        chances = np.exp(stats.hypergeom.logpmf(drawn, repeats, values[:, None], size))
        drawn = drawn.clip(0, size)
        tables = (entropy_table(size, corrected) for corrected in (False, True))
        terms = [(drawn * table[size] / size - table[drawn]) / size for table in tables]
        return (chances * terms).sum(axis=2) @ times

    whole, half, quarter = (entropies(repeats // part) for part in (1, 2, 4))
    added, added_if_corrected = whole - half
    if added < 1e-9:  # nothing varies
        return RemainingBias(1.0, 0.0)
    left = max(added_if_corrected, 0)
    if left:
        left /= max((half[1] - quarter[1]) / left, 2) - 1
    factor = max((whole[1] - whole[0] + left) / added, 0.5)
    return RemainingBias(float(factor), float(np.clip(added_if_corrected / added, 0, 1)))
