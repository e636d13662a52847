"""What an evaluation hands to the harness: metrics, tables, figures and caveats."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Metric:
    value: float
    meaning: str
    baseline: str = ""
    """What a trivial model scores, in words."""
    interval: tuple[float, float] | None = None
    """The 95% interval, which is also under the metric's name with `_low` and `_high`."""


@dataclass(frozen=True)
class Table:
    """Columns of equal length. NaN and None are written as blanks."""

    title: str
    caption: str
    columns: dict[str, Iterable[Any]]
    shown: Sequence[int] | None = field(default=None, kw_only=True)
    """The rows that the report shows, in order, if not the first ones. The CSV file has all."""


@dataclass(frozen=True)
class Curve:
    """Points in a panel. One with a `label` is in the legend, and NaN leaves a gap."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    style: Literal["line", "dashed", "points"] = "line"


@dataclass(frozen=True)
class Image:
    """Signed values, (row, column), in colours that are centred on zero."""

    values: np.ndarray
    x: tuple[float, float]
    """The outer edges of the first column and of the last."""
    y: tuple[float, float]
    """The outer edges of the first row and of the last."""
    label: str


@dataclass(frozen=True)
class Raster:
    """A tick wherever `events`, (row, column), is true. `x` and `y` are as in `Image`."""

    events: np.ndarray
    x: tuple[float, float]
    y: tuple[float, float]
    colour: str
    label: str


Mark = Curve | Image | Raster


@dataclass(frozen=True)
class Panel:
    """A pair of axes that the reader's browser draws."""

    title: str
    x_label: str
    y_label: str
    marks: list[Mark]
    caption: str = ""
    shape: Literal["plain", "wide", "map"] = "plain"
    """A map has one scale on both axes, and its y runs downwards."""


@dataclass(frozen=True)
class Link:
    """Leads to the page of another row."""

    row: int
    text: str


@dataclass(frozen=True)
class Page:
    title: str
    text: str
    panels: list[Panel]
    links: dict[str, list[Link]] = field(default_factory=dict)
    """By heading."""


@dataclass(frozen=True)
class PagedTable(Table):
    """A table that is shown whole, and whose rows open to panels."""

    page: Callable[[int], Page]
    """Makes the page of a row. It is called only for a report with figures."""


def columns_of(rows: Iterable[Iterable[Any]], *names: str) -> dict[str, Any]:
    """A table's columns, as arrays, from its rows."""
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only when something asks for it."""

    title: str
    caption: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Animation:
    """Figures of one size that are shown in turn, and drawn only when something asks for them."""

    title: str
    caption: str
    draw: Callable[[int], "Figure"]
    frames: int
    frame_duration: float
    """Seconds."""


@dataclass
class Results:
    metrics: dict[str, Metric] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    """Metrics that the data cannot define, each with the reason."""
    tables: dict[str, Table] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    animations: dict[str, Animation] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    """Data for the run folder: by file name, what writes it."""
    verdict: list[str] = field(default_factory=list)
    """The closing lines: how good the result is, and what to try next."""
    illustrate: Callable[[], "Results"] | None = None
    """Makes the plots and tables that take time even to list, for a report with figures.

    They come before the others, and replace any of the same name.
    """

    def add(
        self, name: str, value: SupportsFloat, meaning: str, undefined: str = "", baseline: str = ""
    ) -> None:
        """Record a metric or, if it is not finite, the reason `undefined` for leaving it out."""
        if math.isfinite(value):
            self.metrics[name] = Metric(float(value), meaning, baseline)
        else:
            self.omitted[name] = undefined or "it is not a finite number"

    def add_interval(self, name: str, low: float, high: float) -> None:
        """For a metric that has been added. An interval that is not finite is left out."""
        if name in self.metrics and math.isfinite(low + high):
            self.metrics[name] = replace(self.metrics[name], interval=(float(low), float(high)))
            self.add(f"{name}_low", low, "")
            self.add(f"{name}_high", high, "")

    def numbers(self) -> dict[str, float]:
        return {name: metric.value for name, metric in self.metrics.items()}
