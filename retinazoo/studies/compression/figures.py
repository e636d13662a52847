"""Figures of the compression analysis (Ramirez 2022, Figs. 23 to 26 and 31)."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retinazoo.plotting import DATA, GUIDE, MODEL, SERIES, panels
from retinazoo.studies.compression import interactions as core
from retinazoo.studies.compression.levels import Level


def field(table: core.Table, halves: np.ndarray, order: int) -> Figure:
    figure, ((top,), (bottom,)) = panels(2, 1, (8.0, 1.9), sharex=True, height_ratios=[3, 1])
    counts = table.sum(axis=0)
    fields = core.effective_field(counts)
    seen = np.flatnonzero(counts.any(axis=1))
    states = seen[np.argsort(fields[seen])]
    errors = core.effective_field(np.tensordot(halves * 1, table, axes=1)).std(axis=0)
    top.errorbar(
        range(len(states)),
        fields[states],
        errors[states],
        fmt=".",
        color=DATA,
        elinewidth=0.5,
        label="Data",
    )
    top.plot(
        core.series_field(counts, order)[states],
        "o",
        color=MODEL,
        fillstyle="none",
        markersize=3.5,
        label=f"Products of up to {order} partners",
    )
    top.set_ylabel("Effective field (log odds)")
    top.legend()
    bottom.imshow(
        states >> np.arange(len(counts).bit_length() - 1)[:, None] & 1,
        cmap="gray_r",
        aspect="auto",
        interpolation="none",
    )
    bottom.set(xlabel="Observed states, by rank", ylabel="Partner")
    return figure


def _band(panel: Axes, x: Any, values: np.ndarray, colour: str, label: str) -> None:
    if len(values := values[np.isfinite(values).all(axis=1)]):
        low, median, high = np.percentile(values, [10, 50, 90], axis=0)
        panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        panel.plot(x, median, ".-", color=colour, label=label)
        panel.legend()


def rivals(fitted: np.ndarray, kept: np.ndarray, series: np.ndarray, terms: list[int]) -> Figure:
    figure, (axes,) = panels(1, 3, (3.6, 3.0))
    sizes = np.arange(2, fitted.shape[1] + 1)
    _band(axes[0], sizes[:15], fitted[:, 1:16], DATA, "All samples")
    _band(axes[0], sizes[:15], kept[:, 1:16], MODEL, "Held out")
    axes[0].set(xlabel="States, M", ylabel="Fraction of information", ylim=(0.4, 1.1))
    _band(axes[1], sizes, 1 - kept[:, 1:], MODEL, "Compression")
    _band(axes[1], terms, 1 - series, SERIES[0], "Series")
    axes[1].set(xlabel="Parameters", ylabel="Held-out coding cost", xscale="log", ylim=(-0.05, 0.6))
    axes[1].xaxis.set_major_formatter("{x:g}")
    axes[1].minorticks_off()
    for m in 2, 4, 8:
        axes[2].hist(
            fitted[np.isfinite(fitted[:, m - 1]), m - 1],
            np.linspace(0.5, 1.1, 49),
            histtype="step",
            label=f"M = {m}",
        )
    axes[2].set(xlabel="Fraction of information", ylabel="Cells")
    axes[2].legend(loc="upper left")
    return figure


def levels(found: list[Level]) -> Figure:
    figure, (axes,) = panels(1, 2, (4.2, 3.0))
    for level in found:
        axes[0].plot(
            np.arange(len(level.served)) + 1, level.served, ".-", label=f"{level.cells} cells"
        )
    axes[0].axhline(0.9, color=GUIDE, linewidth=0.6)
    axes[0].set(xlabel="States, M", ylabel="Share of groups served")
    axes[0].legend()
    axes[1].plot(
        [level.cells for level in found], [level.m_star for level in found], "o-", color=MODEL
    )
    axes[1].set(
        xlabel="Cells in a group",
        ylabel="M*",
        xticks=[level.cells for level in found],
        ylim=(0, None),
    )
    return figure


def stimulus(found: list[Level], bits: np.ndarray) -> Figure:
    figure, ((panel,),) = panels(1, 1, (4.4, 3.6))
    panel.axline((0, 0), slope=1, color=GUIDE, linewidth=0.6)
    for level in found:
        panel.plot(bits, level.first("bits"), ".", markersize=4, label=f"{level.cells} partners")
    panel.set(
        xlabel="About the stimulus (bits per bin)", ylabel="Shared with the network (bits per bin)"
    )
    panel.legend()
    return figure
