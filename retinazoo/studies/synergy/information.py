"""Do noise correlations help or hurt this population? (Mahuas 2024, ch. 4 and 5)"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import torch

from retinazoo.analysis import correlations
from retinazoo.analysis.information import Estimate, Information, estimate_information
from retinazoo.analysis.population_code.raster import Raster
from retinazoo.analysis.scores import ratio
from retinazoo.data.block import whole_bins
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.memory import require_memory
from retinazoo.results import Plot, Results, Table, columns_of
from retinazoo.settings import Bounds, Count, Positive
from retinazoo.studies.contexts import AnalysisContext
from retinazoo.studies.responses import responses
from retinazoo.studies.synergy import information_figures as draw
from retinazoo.studies.synergy.information_scans import METHODS, Scans, sign_of

Size = Annotated[int, Bounds("from 2 to 200", 2, 200)]

_WINDOW = 0.015  # seconds
_MUCH_CLIPPED = 0.1


@dataclass(frozen=True)
class InformationAnalysis:
    name: str
    cells: list[str] | None
    block: str | None
    window: Positive | None
    bias_correction: bool
    repeats: Count
    group_sizes: list[Size]
    word_bin: Positive
    word_lengths: list[Size]
    examples: Count
    drift_correction: bool = False

    summary = (
        "Stimulus information, and the noise synergy: how much of it noise correlations add "
        "(Mahuas, Marre, Mora & Ferrari 2023; Mahuas et al. 2024)."
    )

    def run(self, context: AnalysisContext) -> Results:
        results = Results()
        data, block = responses(context, results, self.block, self.repeats, self.cells)
        if not block.repeated:
            raise RetinazooError(
                "Information needs repeats of one stimulus, and this data has none. Give trials as "
                "(trial, time, cell), or fit a model and add checkpoint=RUN."
            )
        spikes = block.spikes
        window = whole_bins(self.window or _WINDOW, data.bin_size)
        seconds = window * data.bin_size
        if self.window and abs(seconds / self.window - 1) > 0.01:
            results.warnings.append(
                f"The window is {1000 * seconds:.3g} ms, the nearest whole number of bins."
            )
        require_memory(
            150 * spikes.shape[2] ** 2, "The pairs of these cells", "Choose analysis.cells."
        )
        with context.bar("Information", 100) as update:
            found = estimate_information(
                spikes,
                window,
                bias_correction=self.bias_correction,
                seed=context.seed,
                progress=lambda x: update(round(100 * x), ""),
                drift_correction=self.drift_correction,
                threads=torch.get_num_threads(),
            )
        _add_population(results, found, seconds)
        corrected = self.drift_correction or bool(found.drift and found.drift.detected)
        results.verdict = _verdict(found, seconds, corrected)
        scans = Scans(context, data, spikes, self.examples, corrected)
        if spikes.shape[2] > 1:
            fired = Raster(spikes, window).whole()
            signal = _add_pairs(results, data, fired, found, self.drift_correction)
            scans.add_groups(results, self.group_sizes, fired, seconds, signal, found)
        scans.add_words(results, self.word_lengths, self.word_bin)
        return results


def _add_population(results: Results, found: Information, seconds: float) -> None:
    rows: list[tuple[Any, ...]] = []
    groups: dict[str, dict[str, Estimate]] = {
        "information": found.information,
        "synergy": found.synergy,
        "decomposition": found.decomposition,
    }
    possible = f"information lies from 0 to {found.ceiling:.3g}"
    baselines = {"information": possible, "synergy": "0 for independent cells"}
    for quantity, estimates in groups.items():
        for method, one in estimates.items():
            meaning = "Bits per bin"
            baseline = baselines[quantity] if method == "best" else ""
            if method == "best":
                meaning += f"; from {METHODS[str(found.best_method)]}"
            if not one.valid:
                meaning, baseline = "Invalid: do not report it", f"INVALID, as {possible}"
            results.add(f"{quantity}/{method}", one.value, meaning, baseline=baseline)
            results.add_interval(f"{quantity}/{method}", one.low, one.high)
            bits = one.value, one.low, one.high
            valid = "yes" if one.valid else "no"
            rows.append((quantity, method, valid, *bits, *(value / seconds for value in bits)))
    for quantity, method, valid, _, _, _, rate, _, _ in rows:
        for suffix, value in ("per_second", rate), ("valid", valid == "yes"):
            results.add(f"{quantity}/{method}_{suffix}", value, "")
    if not found.decomposition:
        results.omitted["information/histogram"] = (
            "there are too many cells to count patterns; choose analysis.cells"
        )
    results.add("counts/window", seconds, "Seconds in each bin of this analysis")
    results.add(
        "counts/clipped_fraction",
        found.clipped_fraction,
        "Share of non-zero counts that were above 1",
    )
    assert found.drift is not None
    results.add(
        "drift/p_value",
        found.drift.p_value,
        "How often repeats in a random order are as alike from each to the next",
        "it takes 8 repeats or more",
        "over 0.01 without drift",
    )
    results.warnings += [
        x.replace("Set drift_correction", "Set analysis.drift_correction=true")
        for x in found.warnings
    ]
    if found.clipped_fraction > _MUCH_CLIPPED:
        results.warnings.append(
            f"{found.clipped_fraction:.0%} of non-zero counts were clipped to 1, so what the "
            "counts carry is not measured. A shorter analysis.window clips fewer."
        )
    names = "quantity", "method", "valid", "bits_per_bin", "low", "high"
    rates = "bits_per_second", "low_per_second", "high_per_second"
    caption = (
        "Report the best estimate. Its 95% interval allows for sampling error, for the bias that "
        "may be left and for a model's misfit. Those of the expansions cover sampling error alone. "
        "An invalid method gave an information that is impossible."
    )
    results.tables["estimates"] = Table("Estimates", caption, columns_of(rows, *names, *rates))
    results.plots["estimates"] = Plot(
        "Information and synergy",
        f"{caption} Positive synergy means that noise correlations help.",
        partial(draw.estimates, found, seconds),
    )


def _verdict(found: Information, seconds: float, corrected: bool) -> list[str]:
    information, synergy = found.information["best"], found.synergy["best"]

    def in_words(one: Estimate) -> str:
        return f"{one.value:z.3g} bits per bin (95% interval {one.low:z.3g} to {one.high:z.3g})"

    effect = {
        "positive": "Noise correlations help",
        "negative": "Noise correlations hurt",
        "unknown": "The data does not show whether noise correlations help or hurt",
    }[sign_of(synergy)]
    return [
        f"In bins of {1000 * seconds:.3g} ms, these cells carry {in_words(information)}. A decoder "
        f"reads {found.information['lower_bound'].value:z.3g} from repeats that it has not seen.",
        f"{effect}: the synergy is {in_words(synergy)}.",
        f"These figures come from {METHODS[str(found.best_method)]}"
        + (", corrected for drift." if corrected else ".")
        + " It misses couplings that change with the stimulus, and most structure beyond pairs."
        * (found.best_method == "sdme"),
    ]


def _add_pairs(
    results: Results, data: Recording, fired: np.ndarray, found: Information, drift_correction: bool
) -> np.ndarray:
    """Returns the signal correlations."""
    covariances = correlations.covariances(fired, drift_correction=drift_correction)
    first, second = np.triu_indices(fired.shape[2], 1)
    noise, signal, total = (
        np.sqrt(np.outer(*[x.diagonal().clip(0)] * 2))[first, second]
        for x in (covariances.noise, covariances.signal, covariances.total)
    )
    synergy = found.pair_synergy[first, second]
    ids = np.array(data.cell_ids)
    signal_correlation = covariances.signal_correlation.clip(-1, 1)
    slopes = ratio(2 * signal * noise, total**2 - noise**2)
    columns: dict[str, Any] = {
        "first": ids[first],
        "second": ids[second],
        "signal_correlation": signal_correlation[first, second],
        "noise_correlation": covariances.noise_correlation[first, second],
        "critical_correlation": slopes * signal_correlation[first, second],
        "synergy": synergy,
    }
    results.add("pairs/mean_synergy", synergy.mean(), "Bits per bin, of each pair on its own")
    results.add(
        "pairs/positive_fraction",
        (synergy > 0).mean(),
        "Share of pairs whose estimate is above zero",
        baseline="about 0.5 for independent cells",
    )
    results.tables["pairs"] = Table(
        "Pairs", "Correlations are of the binary counts. Synergy is in bits per bin.", columns
    )
    results.plots["pairs"] = Plot(
        "Synergy per pair",
        "If noise correlations are the same for all stimuli, they hurt only between zero and the "
        "critical line (Eq. 5.3), drawn here for the median pair.",
        partial(draw.pairs, columns, slopes),
    )
    return signal_correlation
