"""Which pairs of cells fire together beyond what the stimulus explains."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from retinazoo.analysis.correlations import normalised, rebin
from retinazoo.analysis.drift import steady_steps
from retinazoo.analysis.scores import ratio
from retinazoo.models.spiking.scoring import Comparison

_FALSE_ALARMS = 0.05  # the chance that any pair of independent cells is called correlated


@dataclass(frozen=True)
class Pairs:
    """Pairs beyond chance, the most correlated first; then the others, the most certain first."""

    first: Int[np.ndarray, " pair"]
    second: Int[np.ndarray, " pair"]
    correlations: Float[np.ndarray, " pair"]
    beyond_chance: Bool[np.ndarray, " pair"]
    order: Int[np.ndarray, " pair"]
    """Each pair's place when they are listed by first cell, then by second."""
    measure: str


def ranked_pairs(test: Comparison, drift_correction: bool = False) -> Pairs:
    """By noise correlation; or, without repeats, by the correlation of the model's errors."""
    if test.data_noise is not None:
        counts = rebin(test.part.spikes, test.window).astype(np.float32)
        residuals, variances = counts - counts.mean(axis=0), counts.var(axis=0)
        if drift_correction:  # Steps that share no repeat are independent, as the test needs.
            steps = steady_steps(counts)[::2]
            residuals = (counts[steps + 1] - counts[steps]) / np.float32(np.sqrt(2))
        residuals = residuals.reshape(-1, counts.shape[2])
    else:
        residuals = test.data_psth - test.model_psth
        residuals -= residuals.mean(axis=0)
        variances = test.model_psth * np.nan_to_num(
            ratio(residuals.var(axis=0), test.model_psth.mean(axis=0))
        )
    products, squares = residuals.T @ residuals, residuals**2
    # Of two estimates of a product's variance, the first discounts a lone coincidence between
    # sparse cells, and the second a lack of coincidences where few were expected.
    expected = variances.T @ variances * (len(residuals) / len(variances))
    certainty = np.nan_to_num(ratio(products, np.sqrt(np.maximum(squares.T @ squares, expected))))

    if test.data_noise is not None:
        matrix, (first, second), measure = test.data_noise, test.pairs(), "noise correlation"
    else:
        matrix, measure = normalised(products, products), "residual correlation"
        fires = test.spikes > 0
        first, second = np.nonzero(np.triu(np.isfinite(matrix) & np.outer(fires, fires), 1))
    correlations, z = matrix[first, second], np.abs(certainty[first, second])
    beyond = z > -ndtri(_FALSE_ALARMS / 2 / max(len(first), 1))
    order = np.lexsort((-np.where(beyond, np.abs(correlations), z), ~beyond))
    return Pairs(first[order], second[order], correlations[order], beyond[order], order, measure)


def residual_correlogram(
    residuals: Float[np.ndarray, "trial bin 2"], max_lag: int
) -> Float[np.ndarray, " lag"]:
    """The correlation of the first cell at t with the second at t + lag, for ± `max_lag` bins."""
    first, second = np.moveaxis(residuals - residuals.mean(axis=(0, 1)), 2, 0)
    bins = first.shape[1]
    values = np.full(2 * max_lag + 1, np.nan)
    for lag in range(-min(max_lag, bins - 1), min(max_lag, bins - 1) + 1):
        early, late = max(-lag, 0), max(lag, 0)
        products = first[:, early : bins - late] * second[:, late : bins - early]
        values[lag + max_lag] = products.mean()
    return ratio(values, first.std() * second.std())
