"""Signal and noise correlations of repeated responses (Mahuas 2024, Eqs. 2.1 to 2.10).

Counts have shape (repeat, time, cell), and each time bin stands for one stimulus. A correlation
that involves a cell with no variance is NaN.

With `drift_correction`, noise is measured by the differences between successive repeats, so that a
slow drift that the cells share does not count. The repeats must be in the order of the recording.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Num

from retinazoo.analysis.drift import detect_drift, fast_noise_covariance, steady_steps
from retinazoo.errors import RetinazooError

__all__ = [
    "Covariances",
    "conditional_noise_correlation",
    "covariances",
    "detect_drift",
    "noise_cross_correlogram",
    "rebin",
]

Counts = Num[np.ndarray, "repeat time cell"]
Pairwise = Float[np.ndarray, "cell cell"]


def rebin(counts: Counts, window: int) -> Counts:
    """Sum counts in windows of `window` bins, dropping an incomplete last window.

    >>> rebin(np.ones((1, 7, 1), dtype=np.uint8), 3).ravel()
    array([3, 3])
    """
    repeats, bins, cells = counts.shape
    windows = counts[:, : bins - bins % window].reshape(repeats, bins // window, window, cells)
    return windows.sum(axis=2, dtype=np.result_type(counts.dtype, np.int64))


def normalised(covariance: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Divide (..., cell, cell) by the root product of the variances in `reference`."""
    variance = np.diagonal(reference, axis1=-2, axis2=-1)
    deviation = np.sqrt(np.where(variance > 1e-12, variance, np.nan))
    return covariance / (deviation[..., :, None] * deviation[..., None, :])


@dataclass(frozen=True)
class Covariances:
    """The total covariance of counts, and its split into signal and noise (Eqs. 2.2 to 2.4)."""

    total: Pairwise
    noise: Pairwise

    @property
    def signal(self) -> Pairwise:
        return self.total - self.noise

    @property
    def total_correlation(self) -> Pairwise:
        """Eq. 2.1, which is `signal_share` + `noise_share` (Eq. 2.5)."""
        return normalised(self.total, self.total)

    @property
    def signal_share(self) -> Pairwise:
        """Signal covariance over the root product of total variances (Eq. 2.6)."""
        return normalised(self.signal, self.total)

    @property
    def noise_share(self) -> Pairwise:
        """Noise covariance over the root product of total variances (Eq. 2.7)."""
        return normalised(self.noise, self.total)

    @property
    def signal_correlation(self) -> Pairwise:
        """Pearson correlation of the mean responses (Eq. 2.8)."""
        return normalised(self.signal, self.signal)

    @property
    def noise_correlation(self) -> Pairwise:
        """Pearson correlation of the deviations from the mean responses (Eq. 2.9)."""
        return normalised(self.noise, self.noise)

    def with_noise(self, noise: Pairwise) -> "Covariances":
        """The same signal, beside another noise."""
        return Covariances(self.signal + noise, noise)


class RunningMoments:
    """The PSTH and, if `pairwise`, the covariances of repeats that arrive in batches."""

    def __init__(self, bins: int, cells: int, pairwise: bool = True) -> None:
        self.repeats = 0
        self._sums = np.zeros((bins, cells))
        self._products = np.zeros((cells, cells)) if pairwise else None

    def add(self, counts: Counts) -> None:
        self.repeats += len(counts)
        self._sums += counts.sum(axis=0)
        if self._products is not None:
            for repeat in counts:
                values = repeat.astype(np.float64)
                self._products += values.T @ values

    @property
    def psth(self) -> Float[np.ndarray, "time cell"]:
        """Mean count per bin."""
        return self._sums / self.repeats

    @property
    def products(self) -> Pairwise:
        """Summed over repeats and bins."""
        assert self._products is not None
        return self._products

    def covariances(self, unbiased: bool = True) -> Covariances:
        _need_repeats(self.repeats)
        psth = self.psth
        mean = psth.mean(axis=0)
        second = self.products / (self.repeats * len(psth))
        noise = second - psth.T @ psth / len(psth)
        if unbiased:
            noise *= self.repeats / (self.repeats - 1)
        return Covariances(total=second - np.outer(mean, mean), noise=noise)


def _need_repeats(repeats: int) -> None:
    if repeats < 2:
        raise RetinazooError(f"Telling noise from signal takes 2 repeats or more, not {repeats}.")


def covariances(
    counts: Counts, unbiased: bool = True, drift_correction: bool = False
) -> Covariances:
    """Split the covariance of counts into signal and noise.

    The measured PSTH keeps 1/repeats of the noise. `unbiased` moves that part back from the signal
    to the noise; without it the equations are applied to the sample as they stand.
    """
    moments = RunningMoments(*counts.shape[1:])
    moments.add(counts)
    found = moments.covariances(unbiased)
    if not drift_correction:
        return found
    return found.with_noise(
        fast_noise_covariance(counts) * (1 if unbiased else 1 - 1 / len(counts))
    )


def _noise(counts: np.ndarray, drift_correction: bool) -> tuple[np.ndarray, int]:
    """Deviations, and what the sum of their products over repeats is to be divided by."""
    _need_repeats(len(counts))
    values = counts.astype(np.float64)
    if drift_correction:
        steps = steady_steps(counts)
        return values[steps + 1] - values[steps], 2 * len(steps)
    values -= values.mean(axis=0)
    return values, len(counts) - 1


def conditional_noise_correlation(
    counts: Counts, drift_correction: bool = False
) -> Float[np.ndarray, "time cell cell"]:
    """Pearson correlation across repeats, in each time bin (Eq. 2.10)."""
    noise, divisor = _noise(counts, drift_correction)
    covariance = noise.transpose(1, 2, 0) @ noise.transpose(1, 0, 2) / divisor
    return normalised(covariance, covariance)


def noise_cross_correlogram(
    counts: Counts, first: int, second: int, max_lag: int, drift_correction: bool = False
) -> Float[np.ndarray, " lag"]:
    """Eq. 2.7 between `first` at t and `second` at t + lag, for lags of ± `max_lag` bins."""
    bins = counts.shape[1]
    noise, divisor = _noise(counts[:, :, [first, second]], drift_correction)
    a, b = noise[:, :, 0], noise[:, :, 1]
    scale = counts[:, :, first].std() * counts[:, :, second].std() or np.nan
    values = np.full(2 * max_lag + 1, np.nan)
    for lag in range(-min(max_lag, bins - 1), min(max_lag, bins - 1) + 1):
        early, late = max(-lag, 0), max(lag, 0)
        product = np.einsum("rt,rt->", a[:, early : bins - late], b[:, late : bins - early])
        values[lag + max_lag] = product / (divisor * (bins - abs(lag)))
    return values / scale
