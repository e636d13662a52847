"""Whether the best run differs from the others by more than chance."""

import zipfile
import zlib
from typing import Any

import numpy as np

from retinazoo.analysis.stretch_scores import (
    FILE,
    FORMAT_VERSION,
    SCORES,
    Difference,
    StretchScores,
    paired_difference,
)
from retinazoo.errors import RetinazooError, listed
from retinazoo.files import require_version
from retinazoo.harness.sweeps.ranking import Criterion, Entry
from retinazoo.results import Results, Table, columns_of

_MOST_RIVALS = 19
_MOST_LINES = 6
_LEVEL = 0.05
_TEST_METRICS = ("test/psth_r", "test/bits_per_spike")
_COLUMNS = (
    "run",
    "metric",
    "difference",
    "low",
    "high",
    "p_value",
    "cells_better",
    "beyond_chance",
)


def add_differences(
    results: Results, entries: list[Entry], criterion: Criterion, with_test: bool
) -> None:
    """By the criterion and, if `with_test`, by the main test scores too."""
    scored = [entry for entry in entries if criterion.metric in entry.metrics]
    best, *rivals = sorted(scored, key=criterion.score, reverse=True)[: 1 + _MOST_RIVALS]
    wanted = dict.fromkeys([criterion.metric, *_TEST_METRICS * with_test])
    metrics = [x for x in wanted if x.partition("/")[2] in SCORES and x in best.metrics]
    if rivals and with_test and criterion.metric not in metrics:
        results.verdict.append(
            f"There is no paired test of {criterion.metric}, so its differences may be chance."
        )
    rows: list[tuple[Any, ...]] = []
    lines: list[str] = []
    unpaired: dict[str, None] = {}
    for metric in metrics if rivals else ():
        found = {x.label: _difference(best, x, metric) for x in rivals}
        unpaired |= {label: None for label, one in found.items() if one is None}
        paired = {label: one for label, one in found.items() if one}
        # The best was picked by the criterion, so there any pair of runs could have been tested.
        picked = len(scored) * (len(scored) - 1) / 2 / max(len(paired), 1)
        p_values = np.array([one.interval.p_value for one in paired.values()])
        certain = _beyond_chance(p_values * (picked if metric == criterion.metric else 1))
        for (label, one), beyond in zip(paired.items(), certain, strict=True):
            gap, better = one.interval, f"{one.cells_higher} of {one.cells}"
            numbers = gap.value, gap.low, gap.high, gap.p_value
            rows.append((label, metric, *map(float, numbers), better, "yes" if beyond else "no"))
            relation = "does not differ beyond chance from"
            if beyond:
                relation = "is better than" if gap.value > 0 else "is worse than"
            lines.append(
                f"By {metric}, {best.label} {relation} {label}: {gap.value:+.3g} (95% interval "
                f"{gap.low:+.3g} to {gap.high:+.3g}), and higher for {better} cells."
            )
    if unpaired:
        results.warnings.append(
            f"No paired test of {best.label} against {listed(unpaired)}. It takes the same spikes "
            f"and model.scoring settings, enough time for four stretches, and each run's {FILE}, "
            "which `retinazoo evaluate checkpoint=RUN` writes for an older run."
        )
    if rows:
        caption = (
            f"Run {best.label} less each other run, paired by cell and by stretch of time. The 95% "
            "interval allows for other stretches and other cells, but not for another seed. "
            "beyond_chance allows for the number of runs."
        )
        results.tables["differences"] = Table("Differences", caption, columns_of(rows, *_COLUMNS))
        results.verdict += lines[:_MOST_LINES]
        if len(lines) > _MOST_LINES:
            results.verdict.append(f"The report has all {len(lines)} differences.")


def _beyond_chance(p_values: np.ndarray) -> np.ndarray:
    """By Holm's method."""
    order, certain = np.argsort(p_values), np.zeros(len(p_values), dtype=bool)
    passed = p_values[order] * np.arange(len(order), 0, -1) < _LEVEL
    certain[order] = np.logical_and.accumulate(passed)
    return certain


def _difference(first: Entry, second: Entry, metric: str) -> Difference | None:
    part, _, name = metric.partition("/")
    ours, theirs = _read(first, part), _read(second, part)
    (score,) = (x for x in SCORES if x == name)
    return paired_difference(ours, theirs, score) if ours and theirs else None


def _read(entry: Entry, part: str) -> StretchScores | None:
    path = entry.folder.path / FILE
    if not path.is_file():
        return None
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            require_version(arrays["format_version"].item(), FORMAT_VERSION, path)
            return StretchScores.of_arrays(arrays, part)
    except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile, zlib.error):
        raise RetinazooError(
            f"{path} is damaged. Delete it to compare this run without a paired test."
        ) from None
