"""Writes results into a run folder: figures, tables, the report and, last, the metrics."""

import base64
import csv
import io
import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

import retinazoo
from retinazoo.files import write_bytes, write_json, write_text
from retinazoo.harness.board import Board, render
from retinazoo.harness.cards import DataCard
from retinazoo.harness.run_folder import RunFolder
from retinazoo.plotting import gallery
from retinazoo.results import Plot, Results, Table

_MOST_ROWS = 200
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Heading:
    title: str
    summary: str
    data: list[DataCard]
    command: str


def write_results(
    folder: RunFolder, heading: Heading, results: Results, board: Board, figures: bool
) -> None:
    for name, write in results.files.items():
        write(folder.path / name)
    images = {}
    for name, plot in results.plots.items() if figures else ():
        png = render(plot)
        write_bytes(folder.figures / f"{name}.png", png)
        board.image(f"figures/{name}", png)
        images[name] = base64.b64encode(png).decode()
    rows = {name: _rows(table) for name, table in results.tables.items()}
    for name, table in results.tables.items():
        write_text(folder.tables / f"{name}.csv", _csv([list(table.columns), *rows[name]]))

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["shown"] = _shown
    page = environment.get_template("report.html.j2").render(
        heading=heading,
        results=results,
        explained={name: metric for name, metric in results.metrics.items() if metric.meaning},
        images=images,
        rows=rows,
        most_rows=_MOST_ROWS,
        config=folder.config.read_text(encoding="utf-8"),
        version=retinazoo.__version__,
    )
    write_text(folder.report, page)
    board.hyperparameters(folder.read_config(), results.numbers())
    write_json(folder.metrics, results.numbers())


def _rows(table: Table) -> list[list[Any]]:
    """Plain Python values, with None for whatever is undefined."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return [[plain(value) for value in row] for row in zip(*table.columns.values(), strict=True)]


def _csv(rows: list[list[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [f"'{x}" if isinstance(x, str) and x.startswith(_FORMULA_STARTS) else x for x in row]
        for row in rows
    )
    return buffer.getvalue()


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 or value.is_integer() else f"{value:#.3g}"
    return "" if value is None else str(value)


def training_plot(history: dict[str, list[dict[str, float]]]) -> Plot:
    return Plot("Training", "Each stage's loss and checks, by epoch.", partial(_curves, history))


def _curves(history: dict[str, list[dict[str, float]]]) -> Figure:
    curves = [(stage, name) for stage, epochs in history.items() for name in epochs[0]]
    figure, axes = gallery(len(curves), 4, (2.7, 2.2))
    for panel, (stage, name) in zip(axes, curves, strict=True):
        values = [epoch[name] for epoch in history[stage]]
        panel.plot(range(1, len(values) + 1), values, ".-")
        panel.set(title=f"Stage: {stage}", xlabel="Epoch", ylabel=name.replace("_", " "))
        panel.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=5)
    return figure
