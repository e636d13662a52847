"""Figures of the information analysis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.analysis.information import Information
from retinazoo.plotting import DATA, GUIDE, MODEL, panels, signed_scale, zero_line


def estimates(found: Information, seconds: float) -> Figure:
    figure, (axes,) = panels(1, 2, (4.8, 3.0))
    sides = {"Information": found.information, "Synergy": found.synergy | found.decomposition}
    for panel, (title, values) in zip(axes, sides.items(), strict=True):
        panel.axvline(0, color=GUIDE, linewidth=0.6)
        names = [name.replace("_", " ") for name in values]
        errors = [one.high - one.value for one in values.values()]
        panel.errorbar(
            [one.value for one in values.values()], names, xerr=errors, fmt="o", color=MODEL
        )
        panel.set(xlabel=f"{title} (bits per bin)", ylim=(len(names) - 0.5, -0.5))
        panel.locator_params(axis="x", nbins=5)
        panel.secondary_xaxis(
            "top", functions=(lambda x: x / seconds, lambda x: x * seconds)
        ).set_xlabel("Bits per second")
    return figure


def pairs(columns: dict[str, Any], slopes: np.ndarray) -> Figure:
    figure, ((panel,),) = panels(1, 1, (5.2, 3.8))
    order = np.argsort(np.abs(columns["synergy"]))
    x, y, synergy = (
        columns[name][order] for name in ("signal_correlation", "noise_correlation", "synergy")
    )
    reach = np.percentile(np.abs(synergy), 99)
    few = len(x) < 500
    points = panel.scatter(
        x,
        y,
        35 if few else 5,
        synergy,
        edgecolors=GUIDE,
        linewidths=0.5 if few else 0,
        **signed_scale(reach),
    )
    zero_line(panel)
    if np.isfinite(slopes).any():
        panel.axline(
            (0, 0), slope=np.nanmedian(slopes), color=DATA, linestyle="--", label="Critical"
        )
        panel.legend()
    panel.set(xlabel="Signal correlation", ylabel="Noise correlation")
    figure.colorbar(points, ax=panel, label="Synergy (bits per bin)")
    return figure


def groups(columns: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(1, 2, (4.2, 2.9))
    sizes = np.unique(columns["size"])
    for panel, name in zip(axes, ("information", "synergy"), strict=True):
        zero_line(panel)
        panel.plot(columns["size"], columns[name], ".", color=GUIDE, label="Groups")
        panel.plot(
            sizes,
            [np.median(columns[name][columns["size"] == x]) for x in sizes],
            "o-",
            color=MODEL,
            label="Median",
        )
        panel.set(xlabel="Cells", ylabel=f"{name.title()} (bits per cell per second)", xticks=sizes)
    axes[0].legend()
    return figure


def words(columns: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(1, 2, (4.4, 2.9))
    for panel, name in zip(axes, ("information", "synergy"), strict=True):
        zero_line(panel)
        for number, cell in enumerate(dict.fromkeys(columns["cell"])):
            rows_of_cell = columns["cell"] == cell
            panel.plot(
                1000 * columns["duration"][rows_of_cell],
                columns[name][rows_of_cell],
                ".-" if number < 7 else ".--",
                label=f" {cell}",
            )
        panel.set(
            xlabel="Duration of the bins together (ms)", ylabel=f"{name.title()} (bits per second)"
        )
    axes[1].legend(title="Cell", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
