"""Figures of a fitted circuit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from retinazoo.data.spectra import Habitat, Spectra
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.light.colour_space import (
    TRIANGLE,
    captured_variance,
    chromaticity,
    locus_area,
    zero_crossings,
)
from retinazoo.models.outer_retina.model import OuterRetinaModel
from retinazoo.models.outer_retina.tuning import Responses
from retinazoo.plotting import DATA, GUIDE, MODEL, SERIES, gallery, panels, zero_line

WAVELENGTH = "Wavelength (nm)"
_COLOURS = {
    "R": MODEL,
    "L": MODEL,
    "G": SERIES[2],
    "M": SERIES[2],
    "B": SERIES[0],
    "S": SERIES[0],
    "UV": SERIES[3],
}
_MOST_POINTS = 500


def cone_colours(cones: list[str]) -> list[str]:
    known = [_COLOURS.get(cone.upper()) for cone in cones]
    if len(set(known) - {None}) == len(cones):
        return [str(colour) for colour in known]
    return [MODEL, SERIES[2], SERIES[0], SERIES[3], SERIES[1], DATA][: len(cones)]


def _curve(panel: Axes, x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    (line,) = panel.plot(x, y, **style)
    crossings = zero_crossings(x, y)
    panel.plot(
        crossings, 0 * crossings, "o", markersize=5, color=line.get_color(), fillstyle="none"
    )


def responses(tuning: Responses) -> Figure:
    figure, axes = gallery(len(tuning.cones), 4, (3.1, 2.8), sharey=True)
    for cone, (name, panel) in enumerate(zip(tuning.cones, axes, strict=True)):
        zero_line(panel)
        if (measured := tuning.measured) and (column := measured.mean.named([name])[0]) is not None:
            mean, spread = (x.values[:, column] for x in (measured.mean, measured.deviation))
            band = measured.mean.wavelengths, mean - spread, mean + spread
            panel.fill_between(*band, color=SERIES[4], alpha=0.35, linewidth=0, label="In vivo")
        if cone in tuning.targets:
            _curve(
                panel,
                tuning.wavelengths,
                tuning.targets[cone],
                color=DATA,
                linestyle="--",
                label="Target",
            )
        _curve(panel, tuning.wavelengths, tuning.outputs[:, cone], color=MODEL, label="Model")
        panel.set(title=f"{name} cones", xlabel=WAVELENGTH)
    axes[0].set_ylabel("Response")
    axes[0].legend()
    return figure


def overlay(panel: Axes, tuning: Responses) -> None:
    """All cones in one panel: responses solid, and targets dashed."""
    zero_line(panel)
    for cone, colour in enumerate(cone_colours(tuning.cones)):
        _curve(
            panel,
            tuning.wavelengths,
            tuning.outputs[:, cone],
            color=colour,
            label=tuning.cones[cone],
        )
        if cone in tuning.targets:
            panel.plot(tuning.wavelengths, tuning.targets[cone], "--", color=colour, linewidth=0.9)
    panel.set(xlabel=WAVELENGTH, ylabel="Response")
    panel.legend(ncols=4, fontsize=8, handlelength=1, columnspacing=0.8, loc="lower left")


def sensitivities(
    panel: Axes, cones: list[str], grid: np.ndarray, before: np.ndarray, after: np.ndarray
) -> None:
    for cone, colour in enumerate(cone_colours(cones)):
        panel.plot(grid, before[:, cone], ":", color=colour)
        panel.plot(grid, after[:, cone], color=colour, label=cones[cone])
    panel.set(xlabel=WAVELENGTH, ylabel="Sensitivity", ylim=(0, 1.2))
    panel.legend(ncols=len(cones), loc="upper center", handlelength=1, columnspacing=0.8)


def maxwell_triangle(panel: Axes, cones: list[str], curves: np.ndarray) -> None:
    panel.fill(*TRIANGLE.T, fill=False, edgecolor=GUIDE)
    panel.plot(*chromaticity(curves).T, color=DATA, label="Monochromatic")
    for cone, corner in zip(cones, TRIANGLE, strict=True):
        x, y = corner + 0.1 * (corner - TRIANGLE.mean(axis=0))
        panel.text(x, y, cone, ha="center", va="center")
    panel.set(aspect="equal", ylim=(-0.08, 0.98), title=f"Locus area {locus_area(curves):.2f}")
    panel.axis("off")


def opsins(
    cones: list[str],
    grid: np.ndarray,
    pigments: np.ndarray,
    filtered: np.ndarray,
    scene: Habitat | None,
) -> Figure:
    figure, (axes,) = panels(1, 1 + (len(cones) == 3), (4.0, 3.0))
    sensitivities(axes[0], cones, grid, pigments, filtered)
    if len(cones) == 3:
        maxwell_triangle(axes[1], cones, filtered)
        if scene:
            catches = scene.spectra.at(grid).values[:, :_MOST_POINTS].T @ filtered
            axes[1].plot(
                *chromaticity(catches).T, ".", markersize=2, color=SERIES[1], label="Spectra"
            )
        axes[1].legend(loc="upper left", bbox_to_anchor=(0.66, 1), markerscale=3)
    return figure


def habitat(scene: Habitat, tuning: np.ndarray) -> Figure:
    figure, (axes,) = panels(1, 2, (4.0, 2.8))
    low, median, high = np.percentile(scene.spectra.values, [10, 50, 90], axis=1)
    axes[0].fill_between(scene.spectra.wavelengths, low, high, color=GUIDE, alpha=0.4, linewidth=0)
    axes[0].plot(scene.spectra.wavelengths, median, color=DATA)
    axes[0].set(xlabel=WAVELENGTH, ylabel="Spectra, in their own units")
    best = scene.shares.cumsum()[:6]
    counts = range(1, tuning.shape[1] + 1)
    axes[1].plot(range(1, len(best) + 1), best, "o--", color=DATA, label="Principal components")
    captured = [captured_variance(scene.centred, tuning[:, :count]) for count in counts]
    axes[1].plot(counts, captured, "o-", color=MODEL, label="Model")
    axes[1].set(xlabel="Channels", ylabel="Share of variance", xticks=range(1, len(best) + 1))
    axes[1].legend()
    return figure


def restarts(costs: np.ndarray, names: list[str], vectors: np.ndarray) -> Figure:
    figure, (axes,) = panels(1, 2, (4.0, max(2.8, 0.17 * len(names))))
    axes[0].plot(np.arange(len(costs)) + 1, np.sort(costs), ".", color=MODEL)
    axes[0].set(xlabel="Restart, by rank", ylabel="Cost C²", ylim=(0, None))
    axes[1].axvline(0, color=GUIDE, linewidth=0.6)
    axes[1].plot(vectors.T, range(len(names)), "|", color=MODEL, alpha=0.5, markersize=9)
    axes[1].set_yticks(range(len(names)), names)
    axes[1].set(xlabel="Value", xscale="symlog", ylim=(len(names) - 0.5, -0.5))
    axes[1].xaxis.set_major_formatter("{x:g}")
    return figure


def steps_of_light(model: OuterRetinaModel, data: Spectra) -> Figure:
    eye, settings = model.eye(data), model.settings
    step = max(settings.cone_time_constant, settings.horizontal_time_constant) / 20
    times = step * np.arange(-9, 121)
    peaks = (eye.peaks + eye.shifts).clamp(*data.targets.span)
    lights = to_numpy(eye.narrow_band_inputs(peaks))
    courses = model.time_course((times > 0)[:, None] * lights[:, None], step)
    figure, axes = gallery(len(lights), 4, (3.1, 2.5), sharey=True)
    for panel, course, peak in zip(axes, courses, peaks, strict=True):
        for cone, colour in enumerate(cone_colours(model.cones)):
            panel.plot(1000 * times, course[:, cone], color=colour, label=model.cones[cone])
        panel.set(title=f"{peak:.0f} nm", xlabel="Time (ms)")
    axes[0].set_ylabel("Response")
    axes[0].legend()
    return figure
