"""Runs in the order of one metric, as a table and a figure."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retinazoo.errors import RetinazooError, listed, unknown_choice
from retinazoo.harness.storage.cards import CARD, Card, read_card
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.harness.sweeps.plan import Direction
from retinazoo.plotting import MODEL, SERIES, gallery
from retinazoo.results import Plot, Results, Table

_LOWER_IS_BETTER = ("cost", "rmse", "error", "runaway", "mean_z", "covariance_z")
_MOST_RUNS_DRAWN = 20
_MOST_KEYS_DRAWN = 8


@dataclass(frozen=True)
class Entry:
    label: str
    folder: RunFolder
    settings: dict[str, str]
    """Those that tell it from the other runs."""
    metrics: dict[str, float]
    card: Card | None

    @classmethod
    def read(cls, label: str, folder: RunFolder, settings: dict[str, str]) -> "Entry":
        if not folder.finished:
            return cls(label, folder, settings, {}, None)
        card = read_card(folder.model) if (folder.model / CARD).is_file() else None
        return cls(label, folder, settings, folder.read_metrics(), card)


@dataclass(frozen=True)
class Criterion:
    metric: str
    maximize: bool

    @classmethod
    def of(
        cls, entries: list[Entry], metric: str | None, direction: Direction | None, key: str
    ) -> "Criterion":
        """The one asked for; or else the models' own; or else the first that all runs have."""
        finished = [entry for entry in entries if entry.metrics]
        known = dict.fromkeys(name for entry in finished for name in entry.metrics)
        if metric is None:
            criteria = {entry.card.criterion for entry in finished if entry.card}
            shared = [x for x in known if all(x in entry.metrics for entry in finished)]
            candidates = sorted(criteria) or shared[:1]
            if len(candidates) != 1 or candidates[0] not in known:
                offered = [name for name in known if name.startswith("validation/")] or known
                raise RetinazooError(
                    f"These runs have no validation metric in common. Choose one with {key}=NAME, "
                    f"such as {listed(offered, 30)}. Runs without it come last."
                )
            metric = candidates[0]
        if metric not in known:
            raise unknown_choice(key, metric, known)
        if direction is None:
            return cls(metric, not any(word in metric for word in _LOWER_IS_BETTER))
        return cls(metric, direction == "maximize")

    def score(self, entry: Entry) -> float:
        """Higher is better."""
        value = entry.metrics.get(self.metric)
        return -math.inf if value is None else value if self.maximize else -value


def rank(entries: list[Entry], criterion: Criterion) -> tuple[Results, Path]:
    """The results, and the best run's folder. Runs without the metric come last."""
    ordered = sorted(entries, key=criterion.score, reverse=True)
    metric = criterion.metric
    scored = [entry for entry in ordered if metric in entry.metrics]
    results = Results(warnings=_warnings(ordered, scored, metric))
    results.add("ranking/best", scored[0].metrics[metric], f"{metric} of {scored[0].folder.path}")
    results.add("ranking/runs", len(scored), "Runs that are ranked")
    results.add("ranking/left_out", len(ordered) - len(scored), "Failed, unfinished or unscored")

    keys = list(dict.fromkeys(key for entry in ordered for key in entry.settings))
    columns: dict[str, Any] = {
        "rank": [place + 1 if place < len(scored) else None for place in range(len(ordered))],
        "run": [entry.label for entry in ordered],
        metric: [entry.metrics.get(metric) for entry in ordered],
        **{key: [_number(entry.settings.get(key, "")) for entry in ordered] for key in keys},
        "status": [_status(entry, metric) for entry in ordered],
    }
    caption = f"By {metric}, {'highest' if criterion.maximize else 'lowest'} first."
    results.tables["ranking"] = Table("Ranking", caption, columns)
    results.plots["ranking"] = Plot(
        "The runs, and the metric against each setting",
        f"{caption} The star is the best run.",
        partial(_draw, scored, metric, keys[:_MOST_KEYS_DRAWN]),
    )
    return results, scored[0].folder.path


def _status(entry: Entry, metric: str) -> str:
    if entry.folder.finished and metric not in entry.metrics:
        return "lacks the metric"
    if entry.metrics.get("train/converged") == 0:
        return "did not converge"
    return entry.folder.status().partition(":")[0]


def _warnings(ordered: list[Entry], scored: list[Entry], metric: str) -> list[str]:
    failed = [x for x in ordered if x.folder.error.exists() and not x.metrics]
    found = [f"Run {x.label} {x.folder.status()}" for x in failed]
    if metric.startswith("test/"):
        found.append(
            "The best of several test scores is optimistic. Choose by a validation/ metric, and "
            "then report that run's test score."
        )
    if len({entry.card.data.fingerprint for entry in scored if entry.card}) > 1:
        found.append("These runs used different data, so their scores may not be comparable.")
    return found


def _number(text: str) -> float | str:
    """A setting as a number, if it is one."""
    for kind in int, float:
        try:
            return value if math.isfinite(value := kind(text)) else text
        except ValueError:
            continue
    return text


def _draw(scored: list[Entry], metric: str, keys: list[str]) -> Figure:
    figure, axes = gallery(1 + len(keys), 3, (3.8, 3.2))
    values = np.array([entry.metrics[metric] for entry in scored])
    shown = scored[:_MOST_RUNS_DRAWN]
    _dots(axes[0], values[: len(shown)], np.arange(len(shown)))
    axes[0].set_yticks(range(len(shown)), [entry.label[-28:] for entry in shown])
    axes[0].set(xlabel=metric, ylabel="Run", ylim=(len(shown) - 0.5, -0.5))
    for panel, key in zip(axes[1:], keys, strict=True):
        texts = [entry.settings.get(key, "") for entry in scored]
        numbers = [x for x in map(_number, texts) if not isinstance(x, str)]
        if len(numbers) == len(texts):
            _dots(panel, np.array(numbers), values)
            if min(numbers) > 0 and max(numbers) >= 30 * min(numbers):
                panel.set_xscale("log")
                panel.xaxis.set_major_formatter("{x:g}")
        else:
            names, places = np.unique(texts, return_inverse=True)
            _dots(panel, places, values)
            panel.set_xticks(range(len(names)), [x[-20:] for x in names], rotation=20, ha="right")
            panel.set_xlim(-0.5, len(names) - 0.5)
        panel.set(xlabel=key, ylabel=metric)
    return figure


def _dots(panel: Axes, x: np.ndarray, y: np.ndarray) -> None:
    panel.plot(x[1:], y[1:], "o", color=SERIES[0], markersize=4)
    panel.plot(x[0], y[0], "*", color=MODEL, markersize=12)
    panel.locator_params(axis="x", nbins=5)
