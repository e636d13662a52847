"""How far the information of a pairwise model is from the data's, as two checks tell it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from retinazoo.analysis.population_code.moment_decoder import decoded_information
from retinazoo.analysis.population_code.sampled_fit import draw_patterns, fit_model
from retinazoo.analysis.population_code.sdme import Fired, Fit, Targets

_UNSEEN = 0.04  # of the synergy; the model's error for deep GLMs, with any number of repeats
_DRAWS, _THINNING = 300, 3  # patterns of each bin, and sweeps from one to the next
_CERTAIN = 3.0  # standard errors


@dataclass(frozen=True)
class Misfit:
    """In nats: what to add to the model's information, and how far that may be off."""

    shift: float = 0.0
    doubt: float = 0.0


def misfit_of(fired: Fired, fit: Fit, seed: int) -> Misfit:
    """A model that fits decodes the data as well as its own patterns, and has the data's bursts."""
    gap = decoded_information(fired, fit.fields, fit.log_partitions).mean() - fit.information
    bursts = _missed_bursts(fired, fit, np.random.default_rng(seed))
    unseen = _UNSEEN * abs(fit.information - fit.independent)
    # The data holds at least what is decoded from it, so a surplus counts in full. Of the bursts,
    # anything from none to all may count.
    return Misfit(max(gap, gap / 2) + bursts / 2, abs(gap) + bursts / 2 + unseen)


def _missed_bursts(fired: Fired, fit: Fit, rng: np.random.Generator) -> float:
    """What the number of cells that fire tells of the bin, beyond what the model makes of it.

    Any sample seems to tell more, so the data is set against as many repeats of the model itself,
    fitted anew. An excess that chance could give counts as none.
    """
    repeats, bins, _ = fired.shape
    own = _patterns(fit, repeats, rng)
    refit = fit_model(Targets.of(own, False), 50 * bins, int(rng.integers(2**63)))
    excess = _count_divergence(fired, fit, rng) - _count_divergence(own, refit, rng)
    certain = excess.mean() > _CERTAIN * excess.std(ddof=1) / np.sqrt(bins)
    return float(excess.mean()) if certain else 0.0


def _patterns(fit: Fit, repeats: int, rng: np.random.Generator) -> Fired:
    """In batches, which keep the memory small."""
    states, found = np.zeros(fit.fields.shape, dtype=bool), []
    for size in map(len, np.array_split(np.arange(repeats), repeats // 50 + 1)):
        seed = rng.integers(2**63, dtype=np.uint64)
        drawn, _ = draw_patterns(fit.fields, fit.couplings, states, size * _THINNING, seed)
        found.append(drawn[_THINNING - 1 :: _THINNING].copy())
    return np.concatenate(found)


def _count_divergence(fired: Fired, fit: Fit, rng: np.random.Generator) -> np.ndarray:
    """By bin, of the counts of firing cells from the model's, less that of all bins together."""

    def chances(patterns: Fired) -> np.ndarray:
        counts = [np.bincount(x, minlength=fired.shape[2] + 1) for x in patterns.sum(axis=2).T]
        return np.array(counts) / len(patterns)

    recorded, modelled = chances(fired), chances(_patterns(fit, _DRAWS, rng))
    pooled = recorded.mean(axis=0)
    modelled = (_DRAWS * modelled + pooled) / (_DRAWS + 1)  # so that no count is ruled out
    return rel_entr(recorded, modelled).sum(axis=1) - rel_entr(pooled, modelled.mean(axis=0)).sum()
