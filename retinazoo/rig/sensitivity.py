"""Discrimination, Fisher information and their spectra (Ferrari et al. 2017)."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import brentq, minimize_scalar
from scipy.special import erf

Responses = Float[np.ndarray, "trial response"]


def discrimination_at(d_prime: np.ndarray | float) -> np.ndarray:
    """Eq. 3."""
    return (1 + erf(np.asarray(d_prime) / 2)) / 2


def exceeds(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each value, the share of `reference` that is below it. A tie counts as half."""
    ordered = np.sort(reference)
    below, through = ordered.searchsorted(values), ordered.searchsorted(values, "right")
    return (below + through) / (2 * len(ordered))


def reference_projections(
    axis: np.ndarray, responses: Responses, mean: np.ndarray, count: int
) -> np.ndarray:
    """Each response on `axis`, as if `mean`, of `count` responses, had left it out."""
    excess_overlap = np.einsum("tr,tr->t", responses, responses) - responses @ mean
    return responses @ axis + excess_overlap / max(count - 1, 1)


def discriminations(
    reference: Responses, perturbed: Responses, largest: np.ndarray
) -> Float[np.ndarray, " trial"]:
    """The chance that each perturbed response projects beyond a reference response.

    The axis runs from the mean reference response to that of the `largest` perturbations, a mask.
    Each response is left out of those means when it is projected.
    """
    mean = reference.mean(axis=0)
    far = perturbed[largest].mean(axis=0)
    excess_overlap = np.einsum("tr,tr->t", perturbed, perturbed) - perturbed @ far
    projections = perturbed @ (far - mean) - largest * excess_overlap / max(largest.sum() - 1, 1)
    return exceeds(projections, reference_projections(far - mean, reference, mean, len(reference)))


def sensitivity_coefficient(amplitudes: np.ndarray, measured: np.ndarray) -> float:
    """The c for which d′ = c × amplitude best fits these discriminations."""

    def error(log_c: float) -> float:
        return float(np.sum((discrimination_at(np.exp(log_c) * amplitudes) - measured) ** 2))

    grid = np.linspace(np.log(1e-3 / amplitudes.max()), np.log(10 / amplitudes.min()), 40)
    best = grid[np.argmin([error(x) for x in grid])]
    return float(np.exp(minimize_scalar(error, bounds=(best - 0.4, best + 0.4)).x))


def d_prime(fisher: Float[np.ndarray, "frame frame"], perturbations: np.ndarray) -> np.ndarray:
    """Eq. 1, for real or complex (..., frame).

    A cross-fitted estimate below zero counts as zero.
    """
    return np.sqrt(((perturbations.conj() @ fisher) * perturbations).sum(axis=-1).real.clip(0))


def sensitivity_spectrum(fisher: np.ndarray, frequencies: np.ndarray, step: float) -> np.ndarray:
    """d′ for exp(2πiνt), of unit amplitude."""
    times = step * np.arange(len(fisher))
    return d_prime(fisher, np.exp(2j * np.pi * np.outer(frequencies, times)))


def information_spectrum(power: np.ndarray, sensitivity: np.ndarray, duration: float) -> np.ndarray:
    """Eq. 15, in bits, from the stimulus's spectral density and d′ for a wave of this duration."""
    return np.log2(1 + power * sensitivity**2 / duration) / 2


def optimal_gain(
    signal: np.ndarray, input_noise: float, output_noise: float, output_power: float
) -> np.ndarray:
    """The filter's power at each frequency that maximises Eq. 18 (van Hateren 1992).

    `signal` is the spectral density after the photoreceptors. `output_power` is Eq. 16's mean.
    """
    total = signal + input_noise

    def gain(log_price: float) -> np.ndarray:
        # The root of (Γ + G (S + H)) (Γ + G H) = Γ S / (price (S + H)), in a form that keeps its
        # digits.
        excess = (output_noise * signal / (np.exp(log_price) * total) - output_noise**2).clip(0)
        slope = output_noise * (total + input_noise)
        return 2 * excess / (slope + np.sqrt(slope**2 + 4 * total * input_noise * excess))

    return gain(brentq(lambda x: np.mean(gain(x) * total) + output_noise - output_power, -200, 200))
