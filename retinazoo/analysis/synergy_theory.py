"""Noise synergy in model populations (Mahuas 2024, ch. 5; equation numbers are its Methods').

Information is in bits. Stimuli are equally likely, so a tuning curve is a list of mean responses.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import entr, logsumexp

from retinazoo.errors import RetinazooError

__all__ = [
    "BinaryPair",
    "GaussianPair",
    "Lattice",
    "gaussian_mixture_information",
    "gaussian_synergy",
    "limiting_covariance",
    "linear_fisher_information",
    "von_mises",
]

_FREQUENCIES = (np.arange(4096) + 0.5) / 8192


def von_mises(
    angles: ArrayLike,
    centre: float,
    amplitude: float = 0.4,
    baseline: float = 0.1,
    width: float = 5.0,
) -> np.ndarray:
    """Eq. 5.1, for angles in radians."""
    bump = np.exp(np.cos(np.asarray(angles) - centre) / width) - np.exp(-1 / width)
    return amplitude * bump / (2 * np.sinh(1 / width)) + baseline


def _crossing(synergy: Callable[[float], float], limit: float) -> float:
    """The root between 0 and `limit`: 0 if synergy starts positive, NaN if it stays negative."""
    near, far = 1e-5 * limit, (1 - 1e-9) * limit
    if synergy(near) >= 0:
        return 0.0
    return float(brentq(synergy, near, far, xtol=1e-12)) if synergy(far) > 0 else np.nan


@dataclass(frozen=True)
class BinaryPair:
    """Two cells that fire with these probabilities. A noise correlation may vary by stimulus."""

    first: Float[np.ndarray, " stimulus"]
    second: Float[np.ndarray, " stimulus"]

    @property
    def signal_correlation(self) -> float:
        return float(np.corrcoef(self.first, self.second)[0, 1])

    @property
    def _noise(self) -> np.ndarray:
        return np.sqrt(self.first * (1 - self.first) * self.second * (1 - self.second))

    @property
    def _total(self) -> float:
        means = np.array([self.first.mean(), self.second.mean()])
        return float(np.sqrt(np.prod(means * (1 - means))))

    @property
    def _independent(self) -> Float[np.ndarray, "4 stimulus"]:
        a, b = self.first, self.second
        return np.stack([a * b, (1 - a) * (1 - b), a * (1 - b), (1 - a) * b])

    @property
    def limits(self) -> tuple[float, float]:
        """The range of constant noise correlations that binary cells can have."""
        room = self._independent / self._noise
        return -float(room[:2].min()), float(room[2:].min())

    def information(self, noise_correlation: ArrayLike) -> float:
        """NaN for a correlation that is impossible."""
        covariance = self._noise * np.asarray(noise_correlation)
        joint = self._independent + np.outer([1, 1, -1, -1], covariance)
        if joint.min() < 0:
            return np.nan
        return float(entr(joint.mean(axis=1)).sum() - entr(joint).sum(axis=0).mean()) / np.log(2)

    def synergy(self, noise_correlation: ArrayLike) -> float:
        return self.information(noise_correlation) - self.information(0)

    def critical_correlation(self, exact: bool = True) -> float:
        """Beyond it, noise correlations of the signal's sign help. If not `exact`, Eq. 5.3."""
        if exact:
            return _crossing(self.synergy, self.limits[self.signal_correlation > 0])
        noise = self._noise.mean()
        signal = self.first.std() * self.second.std()
        return float(self.signal_correlation * 2 * signal * noise / (self._total**2 - noise**2))

    def expanded_synergy(self, noise_correlation: ArrayLike) -> dict[str, float]:
        """At second order (Eqs. 5.2, 5.6 and 5.7): from the correlation's `mean`, from its
        `fluctuation` over stimuli, and from its `covariation` with the noise variance.
        """
        rho, share = np.broadcast_arrays(noise_correlation, self._noise / self._total)
        signal = np.cov(self.first, self.second, ddof=0)[0, 1] / self._total
        mean = rho.mean()
        noise = mean * share.mean()
        parts = {
            "mean": (mean**2 - noise**2) / 2 - signal * noise,
            "fluctuation": rho.var() / 2,
            "covariation": -np.mean((rho - mean) * share)
            * (np.mean((rho + mean) * share) / 2 + signal),
        }
        return {name: float(value / np.log(2)) for name, value in parts.items()}


def gaussian_synergy(signal: ArrayLike, noise: ArrayLike) -> float:
    """Eq. 5.8, from the signal and noise covariance matrices of any number of cells."""
    signal, noise = np.asarray(signal), np.asarray(noise)
    if np.linalg.eigvalsh(noise).min() <= 0:
        raise RetinazooError("The noise covariance must be positive definite.")
    with_, without = (
        np.linalg.slogdet(signal + x)[1] - np.linalg.slogdet(x)[1]
        for x in (noise, np.diag(noise.diagonal()))
    )
    return float(with_ - without) / (2 * np.log(2))


@dataclass(frozen=True)
class GaussianPair:
    """Each cell's signal-to-noise ratio is one of variances."""

    first_snr: float
    second_snr: float
    signal_correlation: float

    def synergy(self, noise_correlation: float, constant_entropy: bool = False) -> float:
        """With `constant_entropy`, the correlated noise is scaled up to the same entropy."""
        shared = self.signal_correlation * np.sqrt(self.first_snr * self.second_snr)
        signal = np.array([[self.first_snr, shared], [shared, self.second_snr]])
        noise = np.array([[1, noise_correlation], [noise_correlation, 1]])
        if not constant_entropy:
            return gaussian_synergy(signal, noise)
        noise = noise / np.sqrt(1 - noise_correlation**2)
        return float(np.log2(np.linalg.det(signal + noise) / np.linalg.det(signal + np.eye(2)))) / 2

    def critical_correlation(self, constant_entropy: bool = False) -> float:
        """Eq. 5.9; or Eq. 5.10, extended to unequal cells."""
        rho = self.signal_correlation
        mean = np.sqrt(self.first_snr * self.second_snr)
        imbalance = (self.first_snr + self.second_snr) / (2 * mean)
        if constant_entropy:
            return float(2 * rho * imbalance / (imbalance**2 + rho**2))
        return float(rho / (imbalance + (1 - rho**2) * mean / 2))


@dataclass(frozen=True)
class Lattice:
    """An endless row of Gaussian cells (Eqs. 5.11 to 5.23). Lengths are in cells.

    A noise correlation is that of neighbours. `inequality` is γ, the variance of the cells' signal
    amplitudes over their squared mean; its average effect is exact only at low signal-to-noise.
    """

    snr: float
    signal_length: float
    noise_length: float
    inequality: float = 0.0

    @property
    def largest_correlation(self) -> float:
        return float(1 + np.exp(-1 / self.noise_length)) / 2

    @property
    def critical_frequency(self) -> float:
        """In cycles per cell. Noise correlations help every finer mode."""
        return float(np.arccos(np.exp(-1 / self.noise_length)) / (2 * np.pi))

    def spectra(
        self, noise_correlation: float, frequencies: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the signal and the noise, in units of the noise variance (Eqs. 5.15 and 5.16)."""
        if not 0 <= noise_correlation < self.largest_correlation:
            raise RetinazooError(
                "This lattice takes noise correlations from 0 to below "
                f"{self.largest_correlation:.4g}."
            )

        def exponential(length: float) -> np.ndarray:
            decay = np.exp(-1 / length)
            cosine = np.cos(2 * np.pi * np.asarray(frequencies))
            return (1 - decay**2) / (1 - 2 * decay * cosine + decay**2)

        strength = noise_correlation * np.exp(1 / self.noise_length)
        signal = (exponential(self.signal_length) + self.inequality) / (1 + self.inequality)
        return self.snr * signal, 1 + strength * (exponential(self.noise_length) - 1)

    def information_spectrum(self, noise_correlation: float, frequencies: ArrayLike) -> np.ndarray:
        """Its mean over frequencies from 0 to ½ is the information per cell."""
        return np.log1p(np.divide(*self.spectra(noise_correlation, frequencies))) / (2 * np.log(2))

    def synergy(self, noise_correlation: float) -> float:
        """Per cell (Eq. 5.14)."""
        with_, without = (
            self.information_spectrum(x, _FREQUENCIES) for x in (noise_correlation, 0)
        )
        return float(np.mean(with_ - without))

    def critical_correlation(self, low_snr: bool = False) -> float:
        """With `low_snr`, the limit of weak signals, which is Eq. 5.19 for equal cells."""
        lattice = replace(self, snr=1e-9) if low_snr else self
        return _crossing(lattice.synergy, self.largest_correlation)


def linear_fisher_information(
    slopes: Float[np.ndarray, "... cell"], covariance: Float[np.ndarray, "... cell cell"]
) -> Float[np.ndarray, "..."]:
    """μ′ᵀ C⁻¹ μ′ (Eq. 2.12), per squared unit of the stimulus."""
    return (slopes * np.linalg.solve(covariance, slopes[..., None])[..., 0]).sum(axis=-1)


def limiting_covariance(
    slopes: Float[np.ndarray, "... cell"], variance: float, strength: float
) -> Float[np.ndarray, "... cell cell"]:
    """Information-limiting correlations: V + ε μ′ μ′ᵀ."""
    return variance * np.eye(slopes.shape[-1]) + strength * slopes[..., None] * slopes[..., None, :]


def gaussian_mixture_information(
    means: Float[np.ndarray, "stimulus 2"], covariances: Float[np.ndarray, "stimulus 2 2"]
) -> float:
    """Of a Gaussian pair whose covariance depends on the stimulus, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    weights = np.outer(weights, weights).ravel()
    roots, total = np.linalg.cholesky(covariances), 0.0
    whitening = np.linalg.inv(roots)
    log_scales = np.linalg.slogdet(roots)[1]
    for component, (mean, root) in enumerate(zip(means, roots, strict=True)):
        offsets = (mean + grid @ root.T - means[:, None]) @ whitening.mT
        densities = -(offsets**2).sum(axis=2) / 2 - log_scales[:, None]
        total += np.average(densities[component] - logsumexp(densities, axis=0), weights=weights)
    return float(total / len(means) + np.log(len(means))) / np.log(2)
