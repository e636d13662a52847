"""Figures of the experiments architectures, opsin_shift and oil_droplets."""

from dataclasses import replace
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from retinazoo.data.spectra import Spectra
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina import figures
from retinazoo.models.outer_retina.light.eye import double
from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.models.outer_retina.settings import Settings
from retinazoo.models.outer_retina.tuning import Responses, fine_grid, responses
from retinazoo.plotting import GUIDE, MODEL, gallery, heat_map, panels


def architectures(tunings: dict[str, Responses]) -> Figure:
    figure, axes = gallery(len(tunings), 3, (3.3, 2.6), sharey=True)
    for panel, (title, tuning) in zip(axes, tunings.items(), strict=True):
        figures.overlay(panel, tuning)
        panel.set_title(title)
    return figure


def held_out_costs(columns: dict[str, np.ndarray]) -> Figure:
    gains = list(dict.fromkeys(columns["gain"]))
    height = 0.8 + 0.25 * len(columns["gain"]) / len(gains)
    figure, (axes,) = panels(1, len(gains), (4.4, height), sharex=True, sharey=True)
    for panel, gain in zip(axes, gains, strict=True):
        rows = columns["gain"] == gain
        names = columns["circuit"][rows]
        panel.barh(names, columns["held_out_cost"][rows], color=MODEL)
        panel.plot(columns["flat_line_cost"][rows], names, "|", color=GUIDE, markersize=12, mew=2)
        panel.set(title=f"Gain: {gain}", xlabel="Held-out cost C²")
    axes[0].invert_yaxis()
    return figure


def opsin_shifts(
    shifts: np.ndarray, costs: np.ndarray, natural: OuterRetina, moved: OuterRetina, data: Spectra
) -> Figure:
    figure, (axes,) = panels(1, 3, (3.6, 3.0))
    best = shifts[costs.argmin()]
    steps = np.unique(shifts)
    cones = natural.cones
    plane = costs[(shifts[:, :-2] == best[:-2]).all(axis=1)].reshape(len(steps), -1)
    heat_map(axes[0], steps, steps, plane, "Cost C²")
    axes[0].plot(best[-1], best[-2], "*", color="white", markersize=10)
    axes[0].set(
        xlabel=f"Shift of {cones[-1]} (nm)",
        ylabel=f"Shift of {cones[-2]} (nm)",
        title=", ".join(f"{x} at {y:+g} nm" for x, y in zip(cones[:-2], best, strict=False)),
    )
    grid = fine_grid(data)
    before, after = (
        to_numpy(x.eye(data).sensitivities(double(grid, x.vector))) for x in (natural, moved)
    )
    figures.sensitivities(axes[1], cones, grid, before, after)
    figures.overlay(axes[2], responses(moved, data))
    return figure


class DropletStudy:
    """The cases: the eight combinations of droplets, then a grid of R and Y cuts."""

    def __init__(self, settings: Settings, raises: np.ndarray) -> None:
        self._cones = settings.cones
        present = np.array(list(product((False, True), repeat=3)))
        least = np.array([getattr(settings.droplet_cuts, kind) for kind in "RYC"])
        self._red, self._yellow = least[0] + raises, least[1] + raises
        self.labels = ["".join(np.array(list("RYC"))[row]) or "none" for row in present]
        grid = np.array(list(product(self._yellow, self._red, [np.nan])))[:, [1, 0, 2]]
        self.cuts = np.concatenate([np.where(present, least, np.nan), grid])

    def sensitivities(self, model: OuterRetina, data: Spectra) -> np.ndarray:
        """(case, wavelength, cone)"""
        eye = replace(model.eye(data), cuts=double(self.cuts[:, None], model.vector))
        return to_numpy(eye.sensitivities(double(fine_grid(data), model.vector)))

    def trade_off(self, areas: np.ndarray, costs: dict[str, np.ndarray]) -> Figure:
        figure, (axes,) = panels(1, len(costs), (4.2, 3.4))
        for panel, (gain, values) in zip(axes, costs.items(), strict=True):
            for label, area, cost in zip(self.labels, areas, values, strict=False):
                panel.plot(area, cost, "o", color=MODEL)
                panel.annotate(label, (area, cost), (4, 3), textcoords="offset points")
            panel.margins(0.12)
            panel.set(
                title=f"Gain: {gain}", xlabel="Locus area (share of the triangle)", ylabel="Cost C²"
            )
        return figure

    def colour_spaces(self, grid: np.ndarray, curves: np.ndarray) -> Figure:
        figure, (axes,) = panels(1, 3, (3.5, 3.0))
        bare, filtered = curves[0], curves[len(self.labels) - 1]
        figures.sensitivities(axes[0], self._cones, grid, bare, filtered)
        figures.maxwell_triangle(axes[1], self._cones, bare)
        figures.maxwell_triangle(axes[2], self._cones, filtered)
        return figure

    def cut_maps(self, areas: np.ndarray, costs: dict[str, np.ndarray]) -> Figure:
        maps = {"Locus area": areas} | {f"Cost C², {gain} gain": x for gain, x in costs.items()}
        figure, (axes,) = panels(1, len(maps), (3.7, 3.0))
        for panel, (label, values) in zip(axes, maps.items(), strict=True):
            heat_map(
                panel,
                self._red,
                self._yellow,
                values[len(self.labels) :].reshape(len(self._red), -1),
                label,
            )
            panel.set(xlabel="R cut (nm)", ylabel="Y cut (nm)")
        return figure
