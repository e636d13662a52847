"""Stimulus information and noise synergy of repeated responses (Mahuas 2024, ch. 4).

Counts are (repeat, time, cell), and each time bin stands for one stimulus. A cell fires in a bin or
it does not. Synergy is the information less that with the noise covariances set to zero.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import digamma, entr, xlogy

from retinazoo.analysis import entropy_kernels as kernels
from retinazoo.errors import RetinazooError
from retinazoo.seeds import derive_seed

__all__ = ["Estimate", "Information", "estimate_information"]

HISTOGRAM_CELLS = 12
"""The most cells whose patterns are counted."""
_METHODS = ("single", "second_order", "resummed", "small_bin", "histogram")
_SHUFFLES = 8
_SPLITS = 20  # of the repeats into halves, for the errors
_SCHURMANN = 0.5
_CHUNK = 2**21  # cell-bins at a time
_ENOUGH_REPEATS = 30
_DISAGREEMENT = 0.25  # of the resummed estimate

Statistics = dict[str, np.ndarray]
"""In nats: `<method>` is the synergy, and `independent <method>` the information without it."""


@dataclass(frozen=True)
class Estimate:
    """Bits per bin, with the standard error and the 95% interval of sampling."""

    value: float
    error: float
    low: float
    high: float


@dataclass(frozen=True)
class Information:
    """By method: single, second_order, resummed, small_bin and, up to 12 cells, histogram."""

    information: dict[str, Estimate]
    synergy: dict[str, Estimate]
    decomposition: dict[str, Estimate]
    """The histogram's synergy as stimulus_independent + stimulus_dependent (Eqs. 2.18 to 2.20)."""
    pair_synergy: Float[np.ndarray, "cell cell"]
    """Of each pair on its own, which is exact."""
    clipped_fraction: float
    """The share of non-zero counts that were above 1."""
    warnings: list[str]


def estimate_information(
    counts: ArrayLike,
    window: int = 1,
    *,
    bias_correction: bool = True,
    intervals: bool = True,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Information:
    """Estimate information and synergy by every method.

    Args:
        counts: (repeat, time, cell). It is read a part at a time, and never copied whole.
        window: bins to join into one.
        bias_correction: use Schürmann's (2004) entropies, and subtract the synergy of shuffled
            repeats. Without it, the formulas are applied to the sample as they stand.
        intervals: from random halves of the repeats. Without them, errors and intervals are NaN.
        progress: is called with the share of the work done.
    """
    raster = _Raster(counts, window)
    repeats, _, cells = raster.shape
    rng = np.random.default_rng(derive_seed(seed, "shuffles"))
    shuffles = _SHUFFLES if bias_correction else 0
    splits = _SPLITS if intervals else 0
    passes = iter(np.linspace(0, 1, 2 + shuffles + 2 * splits)[1:])

    def measure(places: np.ndarray) -> Statistics:
        found = _statistics(raster, places, bias_correction)
        if progress:
            progress(next(passes))
        return found

    def keeping(kept: np.ndarray) -> np.ndarray:
        return np.repeat(np.where(kept, kept.cumsum() - 1, -1)[:, None], cells, axis=1)

    found = measure(keeping(np.ones(repeats, dtype=bool)))
    pairs, shuffled, halves = found.pop("pairs"), [], []
    for _ in range(shuffles):
        shuffled.append(measure(shuffled_repeats(repeats, cells, rng)))
        pairs -= shuffled[-1].pop("pairs") / shuffles
    for _ in range(splits):
        sides = rng.permutation(repeats) // (repeats // 2)
        for side in 0, 1:
            halves.append(measure(keeping(sides == side)))
            del halves[-1]["pairs"]

    def estimate(synergy: dict[str, int], independent: str | None = None) -> Estimate:
        def total(one: Statistics, rest: str | None) -> float:
            terms = sum(sign * float(one[name]) for name, sign in synergy.items())
            return terms + (float(one[rest]) if rest else 0)

        bias = np.array([total(one, None) for one in shuffled])
        value = total(found, independent)
        by_half = np.reshape([total(one, independent) for one in halves], (-1, 2))
        variance = np.mean(np.diff(by_half) ** 2) / 4 if splits else np.nan
        if shuffles:
            value = value - bias.mean()
            variance = variance + bias.var(ddof=1) / shuffles
        value, error = value / np.log(2), np.sqrt(variance) / np.log(2)
        half = error * stats.t.ppf(0.975, min(_SPLITS, repeats - 1))
        return Estimate(*map(float, (value, error, value - half, value + half)))

    methods = [name for name in _METHODS if name in found]
    information: dict[str, Estimate] = {
        name: estimate({name: 1}, f"independent {name}") for name in methods
    }
    parts = {
        "stimulus_independent": {"sign rule": 1},
        "stimulus_dependent": {"histogram": 1, "sign rule": -1},
    }
    return Information(
        information,
        {name: estimate({name: 1}) for name in methods},
        {name: estimate(terms) for name, terms in parts.items() if "histogram" in found},
        (pairs + pairs.T) / np.log(2),
        raster.clipped_fraction(),
        _warnings(information, repeats, cells, bias_correction),
    )


def expanded_entropies(fired: np.ndarray, seed: int) -> dict[str, float]:
    """Bits within the bins of a binary (repeat, bin, cell), corrected by one shuffle."""
    repeats, bins, cells = fired.shape
    sums = np.zeros((2, 6))
    plain = np.arange(repeats).repeat(cells).reshape(repeats, cells)
    rng = np.random.default_rng(derive_seed(seed, "shuffles"))
    for places, totals in zip((plain, shuffled_repeats(repeats, cells, rng)), sums, strict=True):
        scratch = *np.zeros((2, cells, cells)), np.zeros((bins, cells)), np.zeros(0)
        kernels.add_bins(
            np.ascontiguousarray(fired != 0),
            places,
            repeats,
            _table(repeats, True),
            totals,
            *scratch,
        )
    bits = (sums[0] - sums[1] + sums[0, kernels.SINGLE]) / bins / np.log(2)
    return dict(zip(("single", "second_order", "resummed"), bits.tolist(), strict=False))


def shuffled_repeats(repeats: int, cells: int, rng: np.random.Generator) -> np.ndarray:
    """(repeat, cell): a permutation of repeats for each cell, which few or no other cells share.

    Each cell is moved along one random cycle by its own number of steps.
    """
    cycle = rng.permutation(repeats)
    steps = rng.permutation(max(repeats, cells))[:cells]
    return cycle[(np.arange(repeats)[:, None] + steps) % repeats]


class _Raster:
    """Counts in windows, a chunk of time at a time."""

    def __init__(self, counts: ArrayLike, window: int) -> None:
        self._counts, self._window = np.asarray(counts), window
        if self._counts.ndim != 3 or self._counts.dtype.kind not in "biuf" or not self._counts.size:
            raise RetinazooError(
                "counts must be numbers with the axes (repeat, time, cell), and has shape "
                f"{self._counts.shape}."
            )
        repeats, bins, cells = self._counts.shape
        if window < 1 or window % 1 or bins // window < 2:
            raise RetinazooError(
                f"The window must be a whole number of bins that fits twice into {bins}, not "
                f"{window}."
            )
        if repeats < 4:
            raise RetinazooError(
                f"Information takes 4 repeats or more of one stimulus, not {repeats}."
            )
        self.shape = repeats, bins // window, cells
        if not self._counts.min() >= 0 or any(
            x.dtype.kind == "f" and (x != x.round()).any() for x in self._chunks()
        ):
            raise RetinazooError(
                "counts holds negative, fractional or NaN values. Give spike counts."
            )

    def _chunks(self) -> Iterator[np.ndarray]:
        """(repeat, window, bin, cell)"""
        repeats, windows, cells = self.shape
        window = self._window
        size = max(_CHUNK // (repeats * cells * window), 1)
        for start in range(0, windows, size):
            chunk = self._counts[:, start * window : min(start + size, windows) * window]
            yield chunk.reshape(repeats, -1, window, cells)

    def fired(self) -> Iterator[np.ndarray]:
        for chunk in self._chunks():
            yield np.ascontiguousarray(
                chunk[:, :, 0] != 0 if self._window == 1 else chunk.any(axis=2)
            )

    def clipped_fraction(self) -> float:
        windows = (x[:, :, 0] if self._window == 1 else x.sum(axis=2) for x in self._chunks())
        several, some = np.sum(
            [(np.count_nonzero(x > 1), np.count_nonzero(x)) for x in windows], axis=0
        )
        return float(several / max(some, 1))


def _table(repeats: int, corrected: bool) -> np.ndarray:
    """n log n for each count; or n G(n), whose bias falls exponentially with the expected count.

    G(n) = ψ(n) + (-1)ⁿ ∫₀ᵃ tⁿ⁻¹ / (1 + t) dt (Schürmann 2004, J Phys A 37:L295). A larger a leaves
    less bias, and more noise.
    """
    n = np.arange(repeats + 1.0)
    if not corrected:
        return xlogy(n, n)
    terms = (-_SCHURMANN) ** (powers := np.arange(1, repeats + 100)) / powers
    return np.append(0, n[1:] * (digamma(n[1:]) + terms[::-1].cumsum()[::-1][:repeats]))


def _statistics(raster: _Raster, places: np.ndarray, corrected: bool) -> Statistics:
    _, bins, cells = raster.shape
    repeats = int(places.max()) + 1
    noise = np.zeros(6)
    table = _table(repeats, corrected)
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


def _warnings(
    information: dict[str, Estimate], repeats: int, cells: int, corrected: bool
) -> list[str]:
    found = []
    second, resummed = (information[x].value for x in ("second_order", "resummed"))
    if repeats < max(_ENOUGH_REPEATS, 2 * cells):
        found.append(
            f"{repeats} repeats are too few for {cells} cells: sampling bias may remain, and the "
            f"intervals do not cover it. Use {max(_ENOUGH_REPEATS, 2 * cells)} repeats or more, or "
            "fewer cells."
        )
    if "histogram" in information and repeats < 2**cells / 4:
        found.append(
            f"The histogram of {cells} cells needs {2**cells // 4} repeats or more. Prefer the "
            "resummed estimate."
        )
    if not corrected:
        found.append("These values are not corrected for sampling bias, which can exceed them.")
    sampling = np.nan_to_num(2 * information["resummed"].error)
    if abs(second - resummed) > _DISAGREEMENT * abs(resummed) + sampling:
        found.append(
            f"The second-order and resummed estimates disagree ({second:.3g} and {resummed:.3g} "
            "bits per bin), so correlations are too strong to trust either. Use fewer cells."
        )
    return found
