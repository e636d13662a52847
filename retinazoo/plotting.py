"""The look that all figures share. Colours are from Okabe and Ito's colour-blind-safe set."""

import math
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterMathtext, StrMethodFormatter

DATA = "#000000"
MODEL = "#D55E00"
GUIDE = "#999999"
SERIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_SIGNED = "RdBu_r"

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.labelsize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 130,
    "text.parse_math": False,  # cell ids and file names are text, whatever they hold
}


def style() -> AbstractContextManager[None]:
    """Draw and save figures inside this context."""
    return matplotlib.rc_context(_STYLE)


def panels(
    rows: int, columns: int, size: tuple[float, float] = (3.3, 2.7), **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its (row, column) array of axes, each panel `size` inches."""
    figure = Figure(figsize=(size[0] * columns + 0.5, size[1] * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def gallery(
    count: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure with `count` panels, filled row by row."""
    columns = min(columns, count)
    figure, axes = panels(math.ceil(count / columns), columns, size, **options)
    for spare in axes.flat[count:]:
        spare.remove()
    for last_in_column in axes.flat[count - columns : count]:
        last_in_column.tick_params(labelbottom=True)
    return figure, list(axes.flat[:count])


def spread(scores: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` indices, evenly spaced in rank from the highest score to the lowest."""
    order = np.argsort(-scores)
    if len(order) > count and np.isfinite(scores).any():
        order = order[np.isfinite(scores[order])]
    return order[np.linspace(0, len(order) - 1, min(count, len(order))).round().astype(int)]


def signed_scale(values: Any) -> dict[str, Any]:
    """Colours that are centred on zero, and reach the largest magnitude among `values`."""
    reach = np.abs(np.nan_to_num(values)).max() or 1.0
    return {"cmap": _SIGNED, "vmin": -reach, "vmax": reach}


def label_log_axes(figure: Figure) -> None:
    """Matplotlib labels them in its markup for mathematics, which our style shows as typed."""
    for axis in (axis for panel in figure.axes for axis in (panel.xaxis, panel.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(_MinorLogLabels())


class _MinorLogLabels(LogFormatter):
    """Plain numbers, at those minor ticks that Matplotlib would label."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def zero_line(panel: Axes) -> None:
    panel.axhline(0, color=GUIDE, linewidth=0.6)


def heat_map(panel: Axes, x: Any, y: Any, values: np.ndarray, label: str, **style: Any) -> None:
    """`values` is (y, x)."""
    mesh = panel.pcolormesh(x, y, values, shading="nearest", **style)
    panel.figure.colorbar(mesh, ax=panel, label=label)


def label_cells(axis: Axis, cell_ids: list[str]) -> None:
    """Tick an axis that counts cells with their ids, or with some of them."""
    step = math.ceil(len(cell_ids) / 16)
    axis.set_ticks(range(0, len(cell_ids), step), cell_ids[::step])
