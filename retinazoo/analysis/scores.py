"""Agreement between a model and data. A score that the data cannot define is NaN."""

import numpy as np
from jaxtyping import Float, Num

LEAST_SIGNAL = 0.1
"""The share of a PSTH's variance below which there is no noise ceiling."""


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """Elementwise division that gives NaN, quietly, unless the denominator is positive."""
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def defined_mean(values: np.ndarray) -> float:
    """The mean of the finite values."""
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if finite.size else np.nan


def standard_error(values: np.ndarray) -> float:
    """Of their mean."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def pearson(a: Num[np.ndarray, "sample ..."], b: Num[np.ndarray, "sample ..."]) -> np.ndarray:
    """Pearson correlation along the first axis."""
    varies = (np.ptp(a, axis=0) > 0) & (np.ptp(b, axis=0) > 0)
    covariance = ((a - a.mean(axis=0)) * (b - b.mean(axis=0))).mean(axis=0)
    return ratio(covariance, a.std(axis=0) * b.std(axis=0) * varies)


def coefficient_of_determination(data: np.ndarray, model: np.ndarray) -> float:
    """1 - var(error) / var(data) (Mahuas 2024, section 3.4). It ignores a constant offset."""
    return float(1 - ratio(np.var(model - data), np.var(data)))


def r_squared(data: np.ndarray, model: np.ndarray) -> float:
    """1 - mean(error²) / var(data)."""
    return float(1 - ratio(np.mean((model - data) ** 2), np.var(data)))


def noise_ceiling(counts: Num[np.ndarray, "repeat time cell"]) -> Float[np.ndarray, " cell"]:
    """The correlation that the true mean response would have with the measured PSTH.

    It is the root of the share of the PSTH's variance that is signal. Where that share is under a
    tenth, its estimate is too noisy to divide by, and the result is NaN.
    """
    noise_left = counts.var(axis=0, ddof=1).mean(axis=0) / len(counts)
    share = 1 - ratio(noise_left, counts.mean(axis=0).var(axis=0))
    return np.sqrt(np.where(share >= LEAST_SIGNAL, share, np.nan))


def defined_median(values: np.ndarray) -> np.ndarray:
    """Along the first axis, the median of the finite values."""
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(np.nan)
