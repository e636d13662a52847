"""Information of one sample, by the histogram and by the expansions of Mahuas (2024, ch. 4)."""

import numpy as np
from jaxtyping import Float
from scipy.special import digamma, entr, xlogy

from retinazoo.analysis.population_code import entropy_kernels as kernels
from retinazoo.analysis.population_code.raster import Raster

HISTOGRAM_CELLS = 12
"""The most cells whose patterns are counted."""
_SCHURMANN = 0.5

Statistics = dict[str, np.ndarray]
"""In nats: `<method>` is the synergy, and `independent <method>` the information without it."""


def entropy_table(repeats: int, corrected: bool) -> np.ndarray:
    """n log n for each count; or n G(n), whose bias falls exponentially with the expected count.

    G(n) = ψ(n) + (-1)ⁿ ∫₀ᵃ tⁿ⁻¹ / (1 + t) dt (Schürmann 2004, J Phys A 37:L295). A larger a leaves
    less bias, and more noise.
    """
    n = np.arange(repeats + 1.0)
    if not corrected:
        return xlogy(n, n)
    terms = (-_SCHURMANN) ** (powers := np.arange(1, repeats + 100)) / powers
    return np.append(0, n[1:] * (digamma(n[1:]) + terms[::-1].cumsum()[::-1][:repeats]))


def statistics_of(raster: Raster, places: np.ndarray, corrected: bool) -> Statistics:
    _, bins, cells = raster.shape
    repeats = int(places.max()) + 1
    noise = np.zeros(6)
    table = entropy_table(repeats, corrected)
    spikes = np.zeros(cells)
    gains, together, apart = np.zeros((3, cells, cells))
    words, unlinked_words = np.zeros((2, 2**cells if cells <= HISTOGRAM_CELLS else 0))
    for fired in raster.fired():
        counts = np.zeros(fired.shape[1:])
        kernels.add_bins(fired, places, repeats, table, noise, gains, together, counts, words)
        spikes += counts.sum(axis=0)
        apart += counts.T @ counts / repeats
        if len(words):
            unlinked_words += _independent_words(counts / repeats) / bins
    samples, noise = float(repeats * bins), noise / bins
    total, total_gains = _marginal_entropies(together + together.T, spikes, samples)
    unlinked, unlinked_gains = _marginal_entropies(apart, spikes, samples)
    found = {"pairs": total_gains - unlinked_gains - gains / bins}
    if len(words):
        alone = _independent_words(spikes[None] / samples)
        possible, words = unlinked_words > 0, words / samples
        total[kernels.HISTOGRAM] = entr(words).sum()
        unlinked[kernels.HISTOGRAM] = entr(unlinked_words).sum()
        found["sign rule"] = (words - unlinked_words)[possible] @ np.log(
            alone[possible] / unlinked_words[possible]
        )
    places_of = {
        "single": kernels.SINGLE,
        "second_order": kernels.SECOND_ORDER,
        "resummed": kernels.RESUMMED,
    }
    if len(words):
        places_of["histogram"] = kernels.HISTOGRAM
    for name, place in places_of.items():
        found[f"independent {name}"] = unlinked[place] - noise[kernels.SINGLE]
        found[name] = total[place] - unlinked[place] - noise[place] + noise[kernels.SINGLE]
    return found | _small_bin(noise, spikes / samples, together / samples, apart / samples)


def _marginal_entropies(
    joint: np.ndarray, spikes: np.ndarray, samples: float
) -> tuple[np.ndarray, np.ndarray]:
    cells = np.argsort(-spikes * (samples - spikes), kind="stable")
    cells = cells[(spikes[cells] > 0) & (spikes[cells] < samples)]
    joint, sums, gains = joint[np.ix_(cells, cells)], np.zeros(6), np.zeros_like(joint)
    np.fill_diagonal(joint, spikes[cells])
    kernels.add_entropies(cells, joint, samples, np.zeros(0), sums, gains)
    return sums, gains


def _independent_words(rates: Float[np.ndarray, "bin cell"]) -> Float[np.ndarray, " word"]:
    """The probabilities of all patterns, if cells are independent in each bin; summed over bins."""
    halves = []
    for half in np.array_split(rates.T, 2):
        halves.append(np.ones((1, len(rates))))
        for rate in half:
            halves[-1] = np.concatenate([halves[-1] * (1 - rate), halves[-1] * rate])
    return (halves[1] @ halves[0].T).ravel()


def _small_bin(
    noise: np.ndarray, rates: np.ndarray, together: np.ndarray, apart: np.ndarray
) -> Statistics:
    """Panzeri et al. 1999, as in Eqs. S4.4 to S4.8. A binary cell has γ_ii = -1."""
    chance = np.outer(rates, rates)
    pairs = np.tril_indices(len(rates), -1)
    log_ratio = np.log(np.where(apart > 0, apart, 1) / np.where(apart > 0, chance, 1))
    first = noise[kernels.SPIKES] + entr(rates).sum()
    signal = (apart - chance).sum() / 2 - (apart * log_ratio)[pairs].sum()
    linked, unlinked = together[pairs], apart[pairs]
    independent = (linked - unlinked) @ log_ratio[pairs]
    dependent = (
        noise[kernels.COINCIDENCES]
        - xlogy(linked, linked / np.where(linked > 0, unlinked, 1)).sum()
    )
    return {"independent small_bin": first + signal, "small_bin": dependent - independent}
