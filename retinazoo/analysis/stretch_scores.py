"""Scores as sums over stretches of time, from which follow their intervals and paired comparisons.

Neighbouring bins are correlated, and stretches hardly are. So errors come from leaving out one
stretch at a time (the jackknife).
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

import numpy as np
from jaxtyping import Float, Int
from scipy import stats
from scipy.special import xlogy

from retinazoo.analysis.scores import LEAST_SIGNAL, ratio

FILE, FORMAT_VERSION = "stretch_scores.npz", 1
Score = Literal["bits_per_spike", "psth_r", "psth_r_corrected"]
SCORES: tuple[Score, ...] = ("bits_per_spike", "psth_r", "psth_r_corrected")
_FEWEST_STRETCHES = 4

Sums = Float[np.ndarray, "stretch cell"]


@dataclass(frozen=True)
class Interval:
    """A value, its 95% interval, and the chance of one as large if the truth is zero."""

    value: float
    low: float = np.nan
    high: float = np.nan
    p_value: float = np.nan

    @classmethod
    def of(cls, value: float, variance: float, freedom: float) -> "Interval":
        if not variance > 0:
            return cls(value, value, value, float(value == 0)) if variance == 0 else cls(value)
        error = np.sqrt(variance)
        reach = error * stats.t.ppf(0.975, freedom)
        return cls(value, value - reach, value + reach, 2 * stats.t.sf(abs(value) / error, freedom))


def jackknife_variance(left_out: np.ndarray) -> np.ndarray:
    """From a statistic's values without each part of the data, along the first axis."""
    return (len(left_out) - 1) * left_out.var(axis=0)


@dataclass(frozen=True)
class StretchScores:
    """Sums over the bins of each stretch, and over the windows of its recorded and model PSTHs."""

    places: Int[np.ndarray, "stretch 3"]
    """The trial, or -1 for all repeats; the bin at which the stretch begins; and its length."""
    bernoulli: np.ndarray
    """One flag: whether the likelihood is of binary spikes."""
    bins: Sums
    spikes: Sums
    log_likelihood: Sums
    windows: Sums
    """None where the model was not simulated."""
    data: Sums
    model: Sums
    data_squares: Sums
    model_squares: Sums
    products: Sums
    noise: Sums
    """The variance that noise adds to the recorded PSTH. NaN without repeats."""

    def as_arrays(self, part: str) -> dict[str, np.ndarray]:
        return {f"{part}/{x.name}": getattr(self, x.name) for x in fields(self)}

    @classmethod
    def of_arrays(cls, arrays: Any, part: str) -> "StretchScores":
        return cls(**{x.name: arrays[f"{part}/{x.name}"] for x in fields(cls)})

    def _sums(self) -> dict[str, np.ndarray]:
        return {x.name: getattr(self, x.name) for x in fields(self)[2:]}

    def only(self, stretches: np.ndarray) -> "StretchScores":
        kept = {name: sums[stretches] for name, sums in self._sums().items()}
        return replace(self, places=self.places[stretches], **kept)

    def covered(self, score: Score) -> np.ndarray:
        """Which stretches count toward a score."""
        return (self.bins if score == "bits_per_spike" else self.windows)[:, 0] > 0

    def by_stretch(self, score: Score, least_signal: float = 0.01) -> Sums:
        if score == "bits_per_spike":
            mean, rest = ratio(self.spikes, self.bins), self.bins - self.spikes
            silence = xlogy(rest, 1 - mean) if self.bernoulli else -self.spikes
            gain = self.log_likelihood - xlogy(self.spikes, mean) - silence
            return ratio(gain / np.log(2), self.spikes)
        data, model = ratio(self.data, self.windows), ratio(self.model, self.windows)
        spreads = self.data_squares - self.data * data, self.model_squares - self.model * model
        varies = (spreads[0] > 1e-9 * self.data_squares) & (spreads[1] > 1e-9 * self.model_squares)
        r = ratio(self.products - self.data * model, np.sqrt(varies * spreads[0] * spreads[1]))
        if score == "psth_r":
            return r
        signal = 1 - ratio(self.noise, spreads[0])
        return r / np.sqrt(np.where(signal >= least_signal, signal, np.nan))

    def jackknife(self, score: Score) -> tuple[Float[np.ndarray, " cell"], Sums]:
        """Each cell's score, and the same without each stretch in turn."""
        totals = {name: x.sum(axis=0, keepdims=True) for name, x in self._sums().items()}
        whole = replace(self, **totals).by_stretch(score, LEAST_SIGNAL)[0]
        others = {name: totals[name] - x for name, x in self._sums().items()}
        left_out = replace(self, **others).by_stretch(score)
        return whole, np.where(np.isfinite(left_out + whole), left_out, whole)

    def intervals(self, score: Score) -> tuple[Interval, Float[np.ndarray, " cell"]]:
        """Of the mean over these cells; and how far each cell's own reaches to either side."""
        whole, left_out = self.only(self.covered(score)).jackknife(score)
        defined, freedom = np.isfinite(whole), len(left_out) - 1
        if len(left_out) < _FEWEST_STRETCHES or not defined.any():
            return Interval(np.nan), whole * np.nan
        variance = float(jackknife_variance(left_out[:, defined].mean(axis=1)))
        reaches = np.sqrt(jackknife_variance(left_out)) * stats.t.ppf(0.975, freedom)
        found = Interval.of(whole[defined].mean(), variance, freedom)
        # A score's bias in little data does not average out over cells, so it widens the interval.
        bias = freedom * (left_out[:, defined].mean() - found.value)
        low, high = found.low - max(bias, 0), found.high - min(bias, 0)
        return replace(found, low=low, high=high), reaches


@dataclass(frozen=True)
class Difference:
    interval: Interval
    cells: int
    cells_higher: int
    stretches: int


def paired_difference(
    first: StretchScores, second: StretchScores, score: Score
) -> Difference | None:
    """`first` less `second`, where both cover the same stretches. None for too few, or other data.

    The interval allows for other stretches of the stimulus, and for other cells of this kind.
    """
    if first.bins.shape != second.bins.shape or not np.array_equal(first.places, second.places):
        return None
    sizes = [(x.bins if score == "bits_per_spike" else x.windows)[:, 0] for x in (first, second)]
    shared = (sizes[0] == sizes[1]) & (sizes[0] > 0)
    if shared.sum() < _FEWEST_STRETCHES or (first.spikes != second.spikes)[shared].any():
        return None
    (ours, ours_without), (theirs, theirs_without) = (
        x.only(shared).jackknife(score) for x in (first, second)
    )
    defined = np.isfinite(ours - theirs)
    by_cell, left_out = (ours - theirs)[defined], (ours_without - theirs_without)[:, defined]
    stretches, cells = left_out.shape
    if not cells:
        return None
    of_time = float(jackknife_variance(left_out.mean(axis=1)))
    of_cells = 0.0
    if cells > 1:
        # Cells differ partly by the noise of their stretches, which is counted already.
        own = jackknife_variance(left_out - left_out.mean(axis=1, keepdims=True)).sum() / (
            cells - 1
        )
        of_cells = max(by_cell.var(ddof=1) - own, 0) / cells
    variance = of_time + of_cells
    # Satterthwaite's degrees of freedom.
    doubt = of_time**2 / (stretches - 1) + of_cells**2 / max(cells - 1, 1)
    interval = Interval.of(by_cell.mean(), variance, variance**2 / doubt if doubt else 1)
    return Difference(interval, cells, int((by_cell > 0).sum()), stretches)
