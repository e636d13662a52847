"""Stimulus information and noise synergy of repeated responses (Mahuas 2024, ch. 4).

Counts are (repeat, time, cell), and each time bin stands for one stimulus. A cell fires in a bin or
it does not. Synergy is the information less that with the noise covariances set to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from retinazoo.analysis.drift import Drift, detect_drift
from retinazoo.analysis.population_code import entropy_kernels as kernels
from retinazoo.analysis.population_code.best import best_estimate
from retinazoo.analysis.population_code.estimate import Estimate
from retinazoo.analysis.population_code.expansions import entropy_table
from retinazoo.analysis.population_code.raster import Raster
from retinazoo.analysis.population_code.resampling import Resampled
from retinazoo.analysis.shuffles import shuffled_repeats
from retinazoo.errors import listed
from retinazoo.seeds import derive_seed

__all__ = ["Estimate", "Information", "estimate_information"]

_METHODS = ("single", "second_order", "resummed", "small_bin", "histogram")
_ENOUGH_REPEATS = 30
_DISAGREEMENT = 0.25  # of an information or a synergy
_ROUNDING = 1e-6  # bits


@dataclass(frozen=True)
class Information:
    """By method: best, sdme, single, second_order, resummed, small_bin and histogram.

    The histogram is there for up to 12 cells. `information` also has the held-out `lower_bound`.
    """

    information: dict[str, Estimate]
    synergy: dict[str, Estimate]
    decomposition: dict[str, Estimate]
    """The histogram's synergy as stimulus_independent + stimulus_dependent (Eqs. 2.18 to 2.20)."""
    pair_synergy: Float[np.ndarray, "cell cell"]
    """Of each pair on its own, which is exact."""
    clipped_fraction: float
    """The share of non-zero counts that were above 1."""
    warnings: list[str]
    best_method: str | None = None
    """What `best` rests on: histogram, sdme or bounds."""
    ceiling: float = np.inf
    """The most information that is possible, in bits per bin."""
    drift: Drift | None = None
    """The test for drift. If it is `detected`, `best` and `sdme` are corrected for it."""


def estimate_information(
    counts: ArrayLike,
    window: int = 1,
    *,
    bias_correction: bool = True,
    intervals: bool = True,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
    best: bool = True,
    drift_correction: bool = False,
    threads: int = 1,
) -> Information:
    """Estimate information and synergy by every method. Report those under `best`.

    Args:
        counts: (repeat, time, cell), with the repeats in the order of the recording.
        window: bins to join into one.
        bias_correction: use Schürmann's (2004) entropies, and subtract the synergy of shuffled
            repeats. Without it, the histogram and the expansions take the sample as it stands.
        intervals: from random halves of the repeats. Without them, errors and intervals are NaN.
        progress: is called with the share of the work done.
        best: add `best`, `sdme` and `lower_bound`, which need `intervals` and most of the time.
            Without them, `counts` is read a part at a time, and never copied whole.
        drift_correction: shuffle only among neighbouring repeats, so that the histogram and the
            expansions leave out the synergy of drift. `best` does so whenever drift is detected.
        threads: that share the fits.
    """
    raster = Raster(counts, window)
    repeats, _, cells = raster.shape
    drift, ceiling, best = detect_drift(np.asarray(counts)), raster.ceiling(), best and intervals
    report, share = progress or (lambda _: None), 0.3 if best else 1.0
    sample = Resampled(
        raster, bias_correction, intervals, drift_correction, seed, lambda x: report(share * x)
    )
    information: dict[str, Estimate] = {}
    synergy: dict[str, Estimate] = {}
    method = None
    if best:
        found = best_estimate(
            raster.whole(),
            drift.detected or drift_correction,
            seed,
            threads=threads,
            progress=lambda x: report(share + (1 - share) * x),
        )
        assert found.lower_bound is not None
        information = {
            "best": found.information.within(0, ceiling),
            "sdme": found.sdme.information.within(0, ceiling),
            "lower_bound": found.lower_bound,
        }
        synergy, method = {"best": found.synergy, "sdme": found.sdme.synergy}, found.method
    for name in (x for x in _METHODS if sample.has(x)):
        counted = name == "histogram"
        total = sample.estimate({name: 1}, f"independent {name}", counted)
        apart = sample.estimate({}, f"independent {name}")
        valid = _possible(total, ceiling)
        information[name] = replace(total, valid=valid)
        valid = valid and _possible(apart, ceiling)
        synergy[name] = replace(sample.estimate({name: 1}, None, counted), valid=valid)
    parts = {
        "stimulus_independent": {"sign rule": 1},
        "stimulus_dependent": {"histogram": 1, "sign rule": -1},
    }
    decomposition = {
        name: sample.estimate(terms, None, name == "stimulus_dependent")
        for name, terms in parts.items()
        if sample.has("histogram")
    }
    result = Information(
        information,
        synergy,
        decomposition,
        sample.pair_synergy,
        raster.clipped_fraction(),
        [],
        method,
        ceiling,
        drift,
    )
    result.warnings.extend(_data_warnings(result, repeats, cells, bias_correction))
    if drift.detected and not drift_correction:
        corrected = "Only the best and sdme estimates are" if best else "These estimates are not"
        cure = f"{corrected} corrected for it. Set drift_correction to correct the others."
        result.warnings.append(drift.warning("the repeats", cure))
    result.warnings.extend(_method_warnings(result, sample))
    return result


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
            entropy_table(repeats, True),
            totals,
            *scratch,
        )
    bits = (sums[0] - sums[1] + sums[0, kernels.SINGLE]) / bins / np.log(2)
    return dict(zip(("single", "second_order", "resummed"), bits.tolist(), strict=False))


def _possible(estimate: Estimate, ceiling: float) -> bool:
    """Whether it lies between 0 and the ceiling, or no further out than sampling explains."""
    slack = np.nan_to_num(estimate.high - estimate.value) + _ROUNDING
    return bool(-slack <= estimate.value <= ceiling + slack)


def _data_warnings(result: Information, repeats: int, cells: int, corrected: bool) -> list[str]:
    found = []
    if repeats < (enough := max(_ENOUGH_REPEATS, 2 * cells)):
        found.append(
            f"{repeats} repeats are too few for the expansions of {cells} cells: sampling bias may "
            f"remain, and their intervals do not cover it. Use {enough} repeats or more, or fewer "
            "cells."
        )
    if result.best_method == "bounds":
        found.append(
            "The sampling bias cannot be estimated here, so the best estimate's intervals are "
            "bounds, and its values only guesses between them. Narrower ones take more repeats, "
            "fewer cells, or a longer window if spikes are rare."
        )
    if not corrected:
        found.append(
            "The histogram and the expansions are not corrected for sampling bias, which can "
            "exceed their values."
        )
    return found


def _method_warnings(result: Information, sample: Resampled) -> list[str]:
    found, synergy = [], result.synergy
    instead = "Use the best estimate." if result.best_method else "Use fewer cells."
    if invalid := [name for name, one in synergy.items() if not one.valid]:
        found.append(
            f"Invalid: {listed(invalid)}. The information of these cells, with or without noise "
            f"correlations, must lie between 0 and {result.ceiling:.3g} bits per bin, and these "
            f"methods put it outside. {instead}"
        )
    if sample.has("histogram") and sample.is_undersampled("histogram"):
        found.append(
            "The histogram has too few repeats for its patterns, so it keeps some sampling bias. "
            f"Its intervals are widened for that. {instead}"
        )
    if "best" in synergy:
        best, expansions = synergy["best"], ("second_order", "resummed", "small_bin")
        wrong = [x for x in expansions if synergy[x].valid and _disagree(synergy[x], best)]
        if wrong:
            theirs = ", ".join(f"{name} {synergy[name].value:.3g}" for name in wrong)
            found.append(
                f"Correlations are too strong for some expansions, which disagree with the best "
                f"synergy of {best.value:.3g} bits per bin: {theirs}."
            )
        return found
    for quantity, values in ("information", result.information), ("synergy", synergy):
        second, resummed = values["second_order"], values["resummed"]
        if _disagree(second, resummed):
            found.append(
                f"The second-order and resummed estimates of the {quantity} disagree "
                f"({second.value:.3g} and {resummed.value:.3g} bits per bin), so correlations are "
                f"too strong to trust either. {instead}"
            )
    return found


def _disagree(one: Estimate, reference: Estimate) -> bool:
    """Whether `one` is off by over a quarter, and outside the reference's interval too."""
    off = abs(one.value - reference.value) > _DISAGREEMENT * abs(reference.value) + _ROUNDING
    slack = np.nan_to_num(one.error)
    return off and not reference.low - slack <= one.value <= reference.high + slack
