"""The correlation that a prediction reaches by chance, when it is shifted against the data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, stats

from retinazoo.analysis.scores import defined_mean, ratio
from retinazoo.models.spiking.scoring import Comparison, PerCell

_LEVEL = 0.99
_LEAST_SHIFT = 0.5  # seconds, beyond which a response forgets the stimulus
_FEWEST_SHIFTS = 4
_CELLS_AT_ONCE = 32


@dataclass(frozen=True)
class Chance:
    typical: PerCell
    """The mean over shifts."""
    threshold: PerCell
    """What one shift in a hundred exceeds."""
    by_presentation: bool
    """Whether the shifts were by whole presentations, such as flashed images."""

    @property
    def meaning(self) -> str:
        return "for the wrong presentation" if self.by_presentation else "by chance"

    def in_words(self, ceiling: PerCell | float = 1.0) -> str:
        return f"{defined_mean(self.typical / ceiling):z.2f} {self.meaning}"


def chance_of(scored: Comparison, bin_size: float) -> Chance:
    """Shifts by whole presentations keep the response to an onset, which any image would evoke."""
    windows, cells = scored.data_psth.shape
    presentation = scored.part.block.segment or scored.part.bins
    period = math.lcm(presentation, scored.window) // scored.window
    shifts = np.arange(period, windows, period)
    by_presentation = len(shifts) >= _FEWEST_SHIFTS
    if not by_presentation:
        least = max(min(round(_LEAST_SHIFT / (scored.window * bin_size)), windows // 4), 1)
        shifts = np.arange(least, windows - least + 1)
    typical, threshold = np.empty((2, cells))
    for start in range(0, cells, _CELLS_AT_ONCE):
        some = slice(start, start + _CELLS_AT_ONCE)
        null = _shifted_correlations(scored.data_psth[:, some], scored.model_psth[:, some])[shifts]
        typical[some] = null.mean(axis=0)
        # The quantile serves skewed correlations, and Student's t serves few shifts.
        reach = stats.t.ppf(_LEVEL, len(null) - 1) * np.sqrt(1 + 1 / len(null))
        threshold[some] = np.maximum(
            np.quantile(null, _LEVEL, axis=0), typical[some] + reach * null.std(axis=0, ddof=1)
        )
    return Chance(typical, threshold, by_presentation)


def _shifted_correlations(data: np.ndarray, model: np.ndarray) -> np.ndarray:
    """(shift, cell): Pearson's r for every circular shift."""
    spectra = [fft.rfft(x - x.mean(axis=0), axis=0) for x in (data, model)]
    products = fft.irfft(spectra[0] * spectra[1].conj(), len(data), axis=0)
    varies = (np.ptp(data, axis=0) > 0) & (np.ptp(model, axis=0) > 0)
    return ratio(products / len(data), data.std(axis=0) * model.std(axis=0) * varies)
