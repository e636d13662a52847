"""The histogram and the expansions, with bias from shuffles and errors from halves."""

from collections.abc import Callable

import numpy as np

from retinazoo.analysis.population_code.estimate import Estimate, variance_from_halves
from retinazoo.analysis.population_code.expansions import Statistics, statistics_of
from retinazoo.analysis.population_code.raster import Raster
from retinazoo.analysis.shuffles import share_left_together, shuffled_repeats
from retinazoo.seeds import derive_seed

_SHUFFLES = 8
_SPLITS = 20  # of the repeats into halves, for the errors
_SHUFFLED_HALVES = 8
# The bias that the correction leaves is taken to be at most this much of what halving the repeats
# adds to it, and this much of the correction.
_OF_HALVING, _OF_CORRECTION = 1.5, 0.15

Terms = dict[str, int]
"""Synergies among the `Statistics`, each with its sign."""


class Resampled:
    def __init__(
        self,
        raster: Raster,
        bias_correction: bool,
        intervals: bool,
        drift_correction: bool,
        seed: int,
        progress: Callable[[float], None],
    ) -> None:
        self._repeats, _, cells = repeats, _, _ = raster.shape
        rng = np.random.default_rng(derive_seed(seed, "shuffles"))
        shuffles = _SHUFFLES if bias_correction or drift_correction else 0
        shuffled = [
            shuffled_repeats(repeats, cells, rng, drift_correction) for _ in range(shuffles)
        ]
        sides = [rng.permutation(repeats) // (repeats // 2) for _ in range(_SPLITS * intervals)]
        halves = [x == side for x in sides for side in (0, 1)]
        # A shuffle among few repeats leaves some pairs together, and so some of the synergy.
        self._removed = 1 - share_left_together(shuffled[0]) if drift_correction else 1.0
        passes = 1 + shuffles + len(halves)
        done = iter(np.linspace(0, 1, passes + 1)[1:].tolist() + [1.0] * _SHUFFLED_HALVES)

        def measure(places: np.ndarray, pairs: float = 0) -> Statistics:
            found = statistics_of(raster, places, bias_correction)
            self._pairs += pairs * found.pop("pairs")
            progress(next(done))
            return found

        def keeping(kept: np.ndarray, shuffle: bool = False) -> np.ndarray:
            places = np.full((repeats, cells), -1)
            count = int(kept.sum())
            places[kept] = np.arange(count)[:, None]
            if shuffle:
                places[kept] = shuffled_repeats(count, cells, rng, drift_correction)
            return places

        self._pairs = np.zeros((cells, cells))
        self._whole = measure(keeping(np.ones(repeats, dtype=bool)), 1)
        self._shuffled = [measure(places, -1 / shuffles) for places in shuffled]
        self._halves = [measure(keeping(half)) for half in halves]
        probed = halves[:_SHUFFLED_HALVES] if shuffles and self.has("histogram") else []
        self._shuffled_halves = [measure(keeping(half, shuffle=True)) for half in probed]

    @property
    def pair_synergy(self) -> np.ndarray:
        """(cell, cell), in bits."""
        return (self._pairs + self._pairs.T) / self._removed / np.log(2)

    def has(self, method: str) -> bool:
        return method in self._whole

    def estimate(self, synergy: Terms, independent: str | None, widen: bool = False) -> Estimate:
        """The sum of some synergies and, if it is named, an information without them.

        To `widen` is to allow for the sampling bias that the correction leaves.
        """
        value, variance, bias = self._moments(synergy, independent)
        return Estimate.of_nats(value, variance, min(_SPLITS, self._repeats - 1), bias * widen)

    def is_undersampled(self, method: str) -> bool:
        """Whether its information or synergy may be biased by over two standard errors."""
        both = (self._moments({method: 1}, rest) for rest in (f"independent {method}", None))
        return any(bias**2 > 4 * variance for _, variance, bias in both)

    def _moments(self, synergy: Terms, independent: str | None) -> tuple[float, float, float]:
        """The value, its variance, and the most bias that is likely to be left."""

        def totals(samples: list[Statistics], rest: str | None) -> np.ndarray:
            terms = [sum(sign * x[name] for name, sign in synergy.items()) for x in samples]
            return np.array(terms) / self._removed + [x[rest] if rest else 0 for x in samples]

        (value,), by_half = totals([self._whole], independent), totals(self._halves, independent)
        variance = variance_from_halves(by_half.reshape(-1, 2)) if self._halves else np.nan
        halved, taken = by_half.mean() if self._halves else value, 0.0
        if self._shuffled:
            bias = totals(self._shuffled, None)
            taken = bias.mean()
            value, variance = value - taken, variance + bias.var(ddof=1) / len(bias)
            halved -= totals(self._shuffled_halves or self._shuffled, None).mean()
        return value, variance, _OF_HALVING * abs(halved - value) + _OF_CORRECTION * abs(taken)
