"""One estimate of information and synergy, by the method that these cells and repeats allow.

Every method overrates the information of a sample, and overrates that of half the sample more. The
difference tells how much to take off. Intervals add to the sampling error an allowance for the
error of that correction, and one for a model's misfit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.special import entr

from retinazoo.analysis.population_code.estimate import Estimate, variance_from_halves
from retinazoo.analysis.population_code.expansions import HISTOGRAM_CELLS
from retinazoo.analysis.population_code.lower_bound import lower_bound
from retinazoo.analysis.population_code.misfit import Misfit, misfit_of
from retinazoo.analysis.population_code.remaining_bias import RemainingBias, remaining_bias
from retinazoo.analysis.population_code.sampled_fit import fit_model
from retinazoo.analysis.population_code.sdme import Fired, Fit, Targets
from retinazoo.seeds import derive_seed
from retinazoo.threads import each_of

_SAMPLES = 100_000  # patterns that measure a large model, and four times as many for the main one
_SYNERGY_DOUBT = 0.3  # a share of the synergy's correction, beyond the doubt of its two parts
_REPEATS_PER_PATTERN = 4  # below which a histogram's bias cannot be told
_FEWEST_REPEATS = 16  # below which there are only bounds
_FULL = 0.9  # the share of the most that a stimulus allows, above which there are only bounds


@dataclass(frozen=True)
class Answer:
    information: Estimate
    synergy: Estimate


@dataclass(frozen=True)
class Best(Answer):
    method: str
    """histogram, sdme or bounds."""
    sdme: Answer
    lower_bound: Estimate | None
    """What a decoder reads from repeats that it was not fitted to."""


@dataclass(frozen=True)
class _Sample:
    """Some repeats, with no correction."""

    fit: Fit
    histogram: float


@dataclass(frozen=True)
class _Corrected:
    """An information in nats, in all the repeats and in (split, side) halves of them."""

    raw: float
    halves: np.ndarray
    bias: RemainingBias

    @property
    def corrections(self) -> np.ndarray:
        """By split."""
        return self.bias.factor * (self.halves.mean(axis=1) - self.raw)


def best_estimate(
    fired: Fired,
    drift_correction: bool,
    seed: int,
    *,
    brief: bool = False,
    threads: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Best:
    """A `brief` one halves the repeats less often, and has a lower bound only if it needs one."""
    repeats, bins, cells = fired.shape
    splits = 3 if cells > 64 else 4 if brief else 10 if cells <= HISTOGRAM_CELLS else 5
    rng = np.random.default_rng(derive_seed(seed, "halves"))
    sides = [rng.permutation(repeats) // (repeats // 2) for _ in range(splits)]
    chosen = [x == side for x in sides for side in (0, 1)]
    counted = cells <= HISTOGRAM_CELLS and _REPEATS_PER_PATTERN * 2**cells <= repeats
    counted = counted and not drift_correction
    done = count(1)

    def measure(job: int) -> _Sample:
        some, samples = (fired[chosen[job - 1]], _SAMPLES) if job else (fired, 4 * _SAMPLES)
        fit = fit_model(Targets.of(some, drift_correction), samples, derive_seed(seed, "fit", job))
        if progress:
            progress(next(done) / (1 + len(chosen)))
        return _Sample(fit, _histogram_information(some) if counted else math.nan)

    def corrected(value: Callable[[_Sample], float], bias: RemainingBias) -> _Corrected:
        return _Corrected(value(whole), np.reshape([value(x) for x in halves], (-1, 2)), bias)

    whole, *halves = each_of(measure, 1 + len(chosen), threads)
    fit = fit_model(Targets.of(fired, False), 4 * _SAMPLES, seed) if drift_correction else whole.fit
    misfit = misfit_of(fired, fit, derive_seed(seed, "misfit"))
    spikes = fired.sum(axis=0)
    by_cell = remaining_bias(np.append(spikes, repeats - spikes), repeats)
    independent = corrected(lambda x: x.fit.independent, by_cell)
    modelled = corrected(lambda x: x.fit.information, by_cell)
    freedom, most = min(splits, repeats - 1), math.log(bins)
    sdme = _answer(modelled, independent, misfit, most, freedom)
    blind = repeats < _FEWEST_REPEATS or by_cell.unknown or modelled.halves.mean() > _FULL * most
    bound = lower_bound(fired, seed, threads) if blind or not brief else None

    method, answer = "sdme", sdme
    if blind and bound:
        apart = lower_bound(fired, seed, threads, independent=True)
        method, answer = "bounds", _bounds(sdme, modelled, independent, bound, apart, freedom)
    elif counted and not (by_pattern := remaining_bias(_pattern_counts(fired), repeats)).unknown:
        histogram = corrected(lambda x: x.histogram, by_pattern)
        rival = _answer(histogram, independent, Misfit(), most, freedom)
        # The histogram has no model to be wrong. It wins if it is about as sure, or if it finds
        # what the model cannot: correlations that change with the stimulus.
        as_sure = _width(rival.synergy) <= 1.5 * _width(sdme.synergy)
        if as_sure or rival.synergy.low > sdme.synergy.high:
            method, answer = "histogram", rival
    # Drift is noise to the decoder, so its score is no bound on the information without drift.
    least = max(bound.low, 0) if bound and not drift_correction else 0.0
    information = answer.information.within(least, math.log2(bins))
    sdme = replace(sdme, information=sdme.information.within(0, math.log2(bins)))
    return Best(information, answer.synergy, method, sdme, bound)


def _histogram_information(fired: Fired) -> float:
    shares = _pattern_counts(fired) / len(fired)
    return float(entr(shares.mean(axis=0)).sum() - entr(shares).sum(axis=1).mean())


def _pattern_counts(fired: Fired) -> np.ndarray:
    """(bin, pattern)"""
    patterns = 2 ** fired.shape[2]
    values = (1 << np.arange(fired.shape[2])).astype(np.int16)
    return np.array([np.bincount(x @ values, minlength=patterns) for x in fired.swapaxes(0, 1)])


def _answer(
    coupled: _Corrected, independent: _Corrected, misfit: Misfit, most: float, freedom: int
) -> Answer:
    def estimate(raw: float, halves: np.ndarray, taken: np.ndarray, doubt: float) -> Estimate:
        variance = variance_from_halves(halves) + taken.var(ddof=1) / len(taken)
        allowance = doubt * abs(taken.mean()) + misfit.doubt
        return Estimate.of_nats(raw + misfit.shift - taken.mean(), variance, freedom, allowance)

    # Near the most that the stimulus allows, halving has less room to add bias than it should.
    crowding = max(most - coupled.raw, 1e-9) / max(most - coupled.halves.mean(), 1e-9) - 1
    doubt = coupled.bias.doubt + max(crowding, 0)
    taken = coupled.corrections - independent.corrections
    if coupled.bias is independent.bias:
        # The PSTHs' bias cancels in a model's synergy. That of its couplings falls as 1 / repeats.
        taken /= coupled.bias.factor
    return Answer(
        estimate(coupled.raw, coupled.halves, coupled.corrections, doubt),
        estimate(
            coupled.raw - independent.raw,
            coupled.halves - independent.halves,
            taken,
            doubt + _SYNERGY_DOUBT,
        ),
    )


def _width(estimate: Estimate) -> float:
    return estimate.high - estimate.low


def _bounds(
    sdme: Answer,
    coupled: _Corrected,
    independent: _Corrected,
    coupled_bound: Estimate,
    independent_bound: Estimate,
    freedom: int,
) -> Answer:
    """Each information lies between what is read from new repeats and what the sample holds."""
    most, most_apart = (
        Estimate.of_nats(x.raw, variance_from_halves(x.halves), freedom).high
        for x in (coupled, independent)
    )
    least, least_apart = max(coupled_bound.low, 0), max(independent_bound.low, 0)

    def between(estimate: Estimate, low: float, high: float) -> Estimate:
        return replace(estimate, low=-math.inf, high=math.inf).within(low, high)

    return Answer(
        between(sdme.information, least, most),
        between(sdme.synergy, least - most_apart, most - least_apart),
    )
