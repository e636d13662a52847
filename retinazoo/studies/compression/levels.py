"""One level of the hierarchy of compressed groups, and how many states it needs."""

from dataclasses import dataclass

import numpy as np

from retinazoo.studies.compression import interactions as core

_ENOUGH = 0.9  # of the groups, which M* must serve


@dataclass(frozen=True)
class Level:
    cells: int
    groups: list[list[core.Compressed]]
    """By target, then by rank."""
    tolerance: float
    served: np.ndarray
    """For each M, the share of informative groups that it serves within the tolerance."""

    @classmethod
    def of(cls, cells: int, groups: list[list[core.Compressed]]) -> "Level":
        informative = [one for row in groups for one in row if one.bits > 2 * one.error]
        if not informative:
            return cls(cells, groups, np.nan, np.zeros(len(groups[0][0].fractions)))
        tolerance = float(np.median([one.fraction_errors[-1] for one in informative]))
        served = [np.maximum.accumulate(one.fractions) >= 1 - tolerance for one in informative]
        return cls(cells, groups, tolerance, np.mean(served, axis=0))

    @property
    def m_star(self) -> float:
        enough = self.served >= _ENOUGH
        return float(enough.argmax() + 1) if enough.any() else np.nan

    def first(self, name: str) -> np.ndarray:
        return np.array([getattr(groups[0], name) for groups in self.groups])
