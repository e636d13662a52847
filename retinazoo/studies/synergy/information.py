"""Do noise correlations help or hurt this population? (Mahuas 2024, ch. 4 and 5)"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from retinazoo.analysis.correlations import RunningMoments, rebin
from retinazoo.analysis.information import Estimate, Information, estimate_information
from retinazoo.analysis.mosaics import distance_matrix
from retinazoo.analysis.scores import ratio
from retinazoo.data.block import whole_bins
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.memory import require_memory
from retinazoo.plotting import spread
from retinazoo.results import Plot, Results, Table, columns_of
from retinazoo.settings import Bounds, Count, Positive
from retinazoo.studies.contexts import AnalysisContext
from retinazoo.studies.responses import responses
from retinazoo.studies.synergy import information_figures as draw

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
            )
        _add_population(results, found, seconds)
        if spikes.shape[2] > 1:
            signal = _add_pairs(results, data, spikes, window, found)
            self._add_groups(results, context, data, spikes, window, signal)
        self._add_words(results, context, data, spikes)
        return results

    def _resummed(
        self, counts: np.ndarray, window: int, seconds: float, seed: int
    ) -> tuple[float, float]:
        """Information and synergy, per second."""
        found = estimate_information(
            counts, window, bias_correction=self.bias_correction, intervals=False, seed=seed
        )
        information, synergy = found.information["resummed"], found.synergy["resummed"]
        return information.value / seconds, synergy.value / seconds

    def _add_groups(
        self,
        results: Results,
        context: AnalysisContext,
        data: Recording,
        spikes: np.ndarray,
        window: int,
        signal: np.ndarray,
    ) -> None:
        if data.positions is None:
            distance = np.nan_to_num(-signal, nan=2)
            nearby = "with the highest signal correlation"
        else:
            distance = distance_matrix(data.positions)
            nearby = "nearest"
        np.fill_diagonal(distance, -np.inf)
        examples = spread(spikes.mean(axis=(0, 1)), self.examples)
        order = distance.argsort(axis=1, kind="stable")[examples]
        sizes = [size for size in self.group_sizes if size <= len(distance)]
        groups = list(dict.fromkeys(tuple(sorted(row[:size])) for size in sizes for row in order))
        rows = []
        with context.bar("Groups", len(groups)) as update:
            for group in groups:
                bits = self._resummed(
                    spikes.take(group, axis=2),
                    window,
                    window * data.bin_size * len(group),
                    context.seed,
                )
                rows.append((len(group), " ".join(data.cell_ids[cell] for cell in group), *bits))
                update(len(rows), "")
        if rows:
            columns = columns_of(rows, "size", "cells", "information", "synergy")
            caption = (
                f"Resummed estimates in bits per cell per second, for a cell and those {nearby}."
            )
            results.tables["groups"] = Table("Groups", caption, columns)
            results.plots["group_size"] = Plot(
                "Synergy against group size", caption, partial(draw.groups, columns)
            )

    def _add_words(
        self, results: Results, context: AnalysisContext, data: Recording, spikes: np.ndarray
    ) -> None:
        window = whole_bins(self.word_bin, data.bin_size)
        rows = []
        cells = np.sort(spread(spikes.mean(axis=(0, 1)), self.examples))
        lengths = [
            length for length in self.word_lengths if 2 * length <= spikes.shape[1] // window
        ]
        with context.bar("Successive bins", len(cells) * len(lengths)) as update:
            for cell in cells:
                fired = rebin(spikes[:, :, cell, None], window)[..., 0] > 0
                for length in lengths:
                    seconds = length * window * data.bin_size
                    bits = self._resummed(
                        sliding_window_view(fired, length, axis=1), 1, seconds, context.seed
                    )
                    rows.append((data.cell_ids[cell], seconds, *bits))
                    update(len(rows), "")
        if rows:
            columns = columns_of(rows, "cell", "duration", "information", "synergy")
            caption = (
                f"One cell's successive bins of {1000 * window * data.bin_size:.3g} ms stand in "
                "for a population. Resummed estimates, in bits per second."
            )
            results.tables["successive_bins"] = Table("Successive bins", caption, columns)
            results.plots["successive_bins"] = Plot(
                "Synergy in time", caption, partial(draw.words, columns)
            )


def _add_population(results: Results, found: Information, seconds: float) -> None:
    rows: list[tuple[Any, ...]] = []
    groups: dict[str, dict[str, Estimate]] = {
        "information": found.information,
        "synergy": found.synergy,
        "decomposition": found.decomposition,
    }
    for quantity, estimates in groups.items():
        for method, one in estimates.items():
            results.add(
                f"{quantity}/{method}",
                one.value,
                f"Bits per bin; 95% interval {one.low:.3g} to {one.high:.3g}",
            )
            bits = one.value, one.low, one.high
            rows.append((quantity, method, *bits, *(value / seconds for value in bits)))
    for quantity, method, _, low, high, rate, _, _ in rows:
        for suffix, value in ("low", low), ("high", high), ("per_second", rate):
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
    results.warnings += found.warnings
    if found.clipped_fraction > _MUCH_CLIPPED:
        results.warnings.append(
            f"{found.clipped_fraction:.0%} of non-zero counts were clipped to 1, so what the "
            "counts carry is not measured. A shorter analysis.window clips fewer."
        )
    names = (
        "quantity",
        "method",
        "bits_per_bin",
        "low",
        "high",
        "bits_per_second",
        "low_per_second",
        "high_per_second",
    )
    results.tables["estimates"] = Table(
        "Estimates", "With 95% intervals for sampling error.", columns_of(rows, *names)
    )
    results.plots["estimates"] = Plot(
        "Information and synergy",
        "With 95% intervals, which cover sampling error and not an expansion's own. Positive "
        "synergy means that noise correlations help.",
        partial(draw.estimates, found, seconds),
    )


def _add_pairs(
    results: Results, data: Recording, spikes: np.ndarray, window: int, found: Information
) -> np.ndarray:
    """Returns the signal correlations."""
    moments = RunningMoments(spikes.shape[1] // window, spikes.shape[2])
    for trial in spikes:
        moments.add(rebin(trial[None], window) > 0)
    covariances = moments.covariances()
    first, second = np.triu_indices(spikes.shape[2], 1)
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
