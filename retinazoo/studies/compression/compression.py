"""How few states describe a cell's interactions with the rest? (Ramirez 2022, ch. 5 and 6)"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np

from retinazoo.analysis.information import estimate_information
from retinazoo.analysis.scores import defined_median
from retinazoo.data.rasters import binary_raster
from retinazoo.errors import RetinazooError
from retinazoo.results import Plot, Results, Table
from retinazoo.seeds import derive_seed
from retinazoo.settings import Bounds, Count, Positive
from retinazoo.studies.compression import figures as draw
from retinazoo.studies.compression import interactions as core
from retinazoo.studies.compression.clustering import Compressor
from retinazoo.studies.compression.levels import Level
from retinazoo.studies.contexts import AnalysisContext
from retinazoo.studies.responses import responses

_REPORTED = range(2, 17)
_TRAINING = 0.6
_FEW_STATES = 0.5  # as a share of those possible


@dataclass(frozen=True)
class Compression:
    name: str
    cells: list[str] | None
    block: str | None
    window: Positive | None
    repeats: Count
    k: Annotated[int, Bounds("from 1 to 12", 1, 12)]
    levels: Annotated[int, Bounds("from 1 to 6", 1, 6)]
    max_states: Annotated[int, Bounds("from 16 to 128", 16, 128)]
    method: Literal["optimal", "reassignment", "bottleneck"]
    restarts: Count
    beta: Positive
    bias_correction: bool
    splits: Annotated[int, Bounds("at least 2", 2)]
    max_order: Annotated[int, Bounds("from 1 to 8", 1, 8)]

    summary = (
        "Compression of interactions: how few states of a cell's partners keep their "
        "information about it (Ramirez & Bialek 2021; Ramirez 2022)."
    )

    def run(self, context: AnalysisContext) -> Results:
        results = Results()
        data, block = responses(context, results, self.block, self.repeats)
        targets = data.cell_numbers(self.cells, "analysis.cells")
        cells = len(data.cell_ids)
        if cells <= self.k:
            raise RetinazooError(
                f"Groups of {self.k} partners need {self.k + 1} cells, and there are {cells}. "
                "Lower analysis.k."
            )
        fired, repeated = binary_raster(block, data.bin_size, self.window)
        raster = core.Raster(fired)
        rng = np.random.default_rng(derive_seed(context.seed, "blocks"))
        compressor = Compressor(self.method, self.restarts, self.beta, context.seed)
        everything = np.ones(raster.blocks, dtype=bool)
        count = min(self.levels, ((cells - 1) // self.k).bit_length())
        partners = raster.partners(targets, everything, self.k << (count - 1))
        halves = core.random_halves(everything, self.splits, rng)
        levels = self._coarse_grain(context, raster, targets, partners, halves, compressor)
        kept, series = self._held_out(context, raster, targets, rng, compressor)

        first, ids = levels[0], np.array(data.cell_ids)
        columns: dict[str, Any] = {
            "cell": ids[targets],
            "partners": [" ".join(ids[row[: self.k]]) for row in partners],
            "states_observed": first.first("observed"),
            "error": first.first("error"),
            **{f"bits_{level.cells}_cells": level.first("bits") for level in levels},
        }
        self._add_metrics(results, levels, kept, series)
        if repeated:
            stimulus = np.array([self._stimulus_bits(fired[..., [cell]]) for cell in targets])
            columns["stimulus_bits"] = stimulus
            results.add(
                "compression/stimulus_information_bits",
                np.median(stimulus),
                "What a cell carries about the stimulus",
            )
            results.plots["stimulus"] = Plot(
                "Network against stimulus",
                "Each point is a cell.",
                partial(draw.stimulus, levels, stimulus),
            )
        else:
            results.omitted["compression/stimulus_information_bits"] = "it takes repeats"
        results.tables["cells"] = Table(
            "Cells", "Each cell's information with its most informative partners.", columns
        )
        example = int(np.argsort(first.first("bits"))[len(targets) // 2])
        table = raster.table(
            targets[example], raster.states(partners[example, : self.k]), 2**self.k
        )
        terms = [core.series_terms(self.k, order) for order in range(1, series.shape[1] + 1)]
        results.plots = {
            "effective_field": Plot(
                "The effective field",
                f"For cell {ids[targets[example]]}, the median in information. Below, the partners "
                "that fire in each state.",
                partial(draw.field, table, halves, min(3, self.k)),
            ),
            "compression": Plot(
                "Compression against the series",
                "Medians over cells, with the range from the 10th to the 90th percentile. Held-out "
                "values are fitted to 60% of the blocks, partners included.",
                partial(draw.rivals, first.first("fractions"), kept, series, terms),
            ),
            "levels": Plot(
                "Coarse-graining",
                "M* serves 90% of the groups within the median error. Each level pairs the last "
                "one's groups, at its M*.",
                partial(draw.levels, levels),
            ),
            **results.plots,
        }
        return results

    def _stimulus_bits(self, fired: np.ndarray) -> float:
        found = estimate_information(fired, bias_correction=self.bias_correction, intervals=False)
        return found.information["single"].value

    def _coarse_grain(
        self,
        context: AnalysisContext,
        raster: core.Raster,
        targets: list[int],
        partners: np.ndarray,
        halves: np.ndarray,
        compressor: Compressor,
    ) -> list[Level]:
        """A level needs the M* of the last, over all cells. States are rebuilt, and not stored."""
        levels: list[Level] = []
        chosen: list[tuple[int, list[list[np.ndarray]]]] = []
        while (cells := self.k << len(levels)) <= partners.shape[1]:
            found, labels = [], []
            with context.bar(f"Groups of {cells}", len(targets)) as update:
                for row, target in enumerate(targets):
                    states = [raster.states(group) for group in partners[row].reshape(-1, self.k)]
                    size = 2**self.k
                    for m, maps in chosen:
                        states = [
                            one.astype(np.uint16).take(x)
                            for one, x in zip(maps[row], states, strict=True)
                        ]
                        states = [a * m + b for a, b in zip(states[::2], states[1::2], strict=True)]
                        size = m * m
                    both = [
                        core.compress(
                            raster.table(target, x, size),
                            halves,
                            self.max_states,
                            compressor,
                            self.bias_correction,
                        )
                        for x in states
                    ]
                    found.append([compressed for compressed, _ in both])
                    labels.append([clustering.labels.astype(np.uint8) for _, clustering in both])
                    update(row + 1, "")
            levels.append(Level.of(cells, found))
            if np.isnan(m_star := levels[-1].m_star):
                break
            chosen.append(
                (int(m_star), [[one[int(m_star) - 1].copy() for one in row] for row in labels])
            )
        return levels

    def _held_out(
        self,
        context: AnalysisContext,
        raster: core.Raster,
        targets: list[int],
        rng: np.random.Generator,
        compressor: Compressor,
    ) -> tuple[np.ndarray, np.ndarray]:
        """By target, the fractions that each M and each order keep: medians over splits."""
        found, orders = [], min(self.max_order, self.k)
        training_blocks = min(round(_TRAINING * raster.blocks), raster.blocks - 2)
        with context.bar("Held-out data", self.splits * len(targets)) as update:
            for _ in range(self.splits):
                train = rng.permutation(raster.blocks) < training_blocks
                halves = core.random_halves(~train, 2, rng) if self.bias_correction else None
                partners = raster.partners(targets, train, self.k)
                for target, group in zip(targets, partners, strict=True):
                    table = raster.table(target, raster.states(group), 2**self.k)
                    kept = core.held_out_fractions(
                        table, train, halves, self.max_states, orders, compressor
                    )
                    found.append(np.concatenate(kept))
                    update(len(found), "")
        medians = defined_median(np.reshape(found, (self.splits, len(targets), -1)))
        return medians[:, : self.max_states], medians[:, self.max_states :]

    def _add_metrics(
        self, results: Results, levels: list[Level], kept: np.ndarray, series: np.ndarray
    ) -> None:
        first, nothing = levels[0], "the cells share no information"
        results.add(
            "compression/information_bits",
            np.median(first.first("bits")),
            f"Between a cell and its first {self.k} partners. This and the rest are medians over "
            "cells",
        )
        results.add(
            "compression/information_error",
            np.median(first.first("error")),
            "Its SD over random halves of the data",
        )
        observed = np.median(first.first("observed"))
        results.add(
            "compression/states_observed", observed, "Share of the partners' states that occur"
        )
        fitted = defined_median(first.first("fractions"))
        held_out = defined_median(kept)
        for prefix, values, words in (
            ("", fitted, "on all samples"),
            ("held_out_", held_out, "on held-out data"),
        ):
            for m in _REPORTED:
                results.add(
                    f"compression/{prefix}fraction_m{m}",
                    values[m - 1],
                    f"Share kept by {m} states, {words}" if m in (2, 4, 8, 16) else "",
                    nothing,
                )
        for number, level in enumerate(levels, 1):
            reason = nothing if np.isnan(level.tolerance) else "it is above analysis.max_states"
            results.add(
                f"compression/m_star_level{number}",
                level.m_star,
                f"States that serve groups of {level.cells} cells, within {level.tolerance:.1%}",
                reason,
            )
        for order, value in enumerate(defined_median(series), 1):
            words = (
                f"Held-out coding cost of products of up to {order} partners: "
                f"{core.series_terms(self.k, order)} parameters"
            )
            results.add(f"series/coding_cost_order{order}", 1 - value, words, nothing)
        results.tables["states"] = Table(
            "States",
            "Medians over cells, and the share of groups that each M serves at each level.",
            {"m": range(1, self.max_states + 1), "fraction": fitted, "held_out_fraction": held_out}
            | {f"served_{x.cells}_cells": x.served for x in levels},
        )
        if observed < _FEW_STATES:
            results.warnings.append(
                f"Only {observed:.0%} of the states of {self.k} partners occur, so k is large for "
                "this data, and bias may remain. Lower analysis.k."
            )
