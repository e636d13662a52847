"""What an evaluation hands to the harness: metrics, tables, figures and caveats."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsFloat

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Metric:
    value: float
    meaning: str


@dataclass(frozen=True)
class Table:
    """Columns of equal length. NaN and None are written as blanks."""

    title: str
    caption: str
    columns: dict[str, Iterable[Any]]


def columns_of(rows: Iterable[Iterable[Any]], *names: str) -> dict[str, Any]:
    """A table's columns, as arrays, from its rows."""
    return dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only when something asks for it."""

    title: str
    caption: str
    draw: Callable[[], "Figure"]


@dataclass
class Results:
    metrics: dict[str, Metric] = field(default_factory=dict)
    omitted: dict[str, str] = field(default_factory=dict)
    """Metrics that the data cannot define, each with the reason."""
    tables: dict[str, Table] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)
    """Data for the run folder: by file name, what writes it."""

    def add(self, name: str, value: SupportsFloat, meaning: str, undefined: str = "") -> None:
        """Record a metric or, if it is not finite, the reason `undefined` for leaving it out."""
        if math.isfinite(value):
            self.metrics[name] = Metric(float(value), meaning)
        else:
            self.omitted[name] = undefined or "it is not a finite number"

    def numbers(self) -> dict[str, float]:
        return {name: metric.value for name, metric in self.metrics.items()}
