"""The three studies of the outer-retina circuit: architectures, opsin shifts and oil droplets."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any, Literal

import numpy as np
import torch

from retinazoo.analysis.spectra import locus_area
from retinazoo.data.spectra import Spectra
from retinazoo.errors import RetinazooError
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.evaluation import fine_grid, responses
from retinazoo.models.outer_retina.eye import double
from retinazoo.models.outer_retina.fitting import best_costs
from retinazoo.models.outer_retina.model import OuterRetina
from retinazoo.models.outer_retina.settings import Settings
from retinazoo.results import Plot, Results, Table, columns_of
from retinazoo.settings import Bounds, Positive, parse
from retinazoo.studies.contexts import Bench, Fitted, require
from retinazoo.studies.outer_retina import refit_figures as draw

Gains = list[Literal["tanh", "linear"]]

_ARCHITECTURES: dict[str, tuple[str, dict[str, Any]]] = {
    "rg": ("R and G", {"cones": ["R", "G"]}),
    "rb": ("R and B", {"cones": ["R", "B"]}),
    "gb": ("G and B", {"cones": ["G", "B"]}),
    "rgb": ("R, G and B", {}),
    "two_layers": ("Two layers", {"second_layer": True}),
    "parallel": ("Two horizontal-cell types", {"horizontal_cells": 2}),
    "uv": ("With UV", {"cones": ["R", "G", "B", "UV"]}),
    "rg_type2": ("R and G, Type II", {"cones": ["R", "G"], "cone_coupling": True}),
    "rgb_type2": ("R, G and B, Type II", {"cone_coupling": True}),
}
_PLAINEST = {
    "cones": ["R", "G", "B"],
    "second_layer": False,
    "horizontal_cells": 1,
    "cone_coupling": False,
}
_MOST_CASES = 200_000


def _checked(bench: Bench, name: str, gains: Gains) -> tuple[Settings, Spectra]:
    require(bench.model["name"] == OuterRetina.name, name, "model=outer_retina")
    require(gains and len(set(gains)) == len(gains), name, "experiment.gains, each once")
    data = bench.load(bench.data)
    require(isinstance(data, Spectra), name, "spectra, such as data=zebrafish")
    return parse(Settings, {k: x for k, x in bench.model.items() if k != "name"}, "model"), data


def _fit(bench: Bench, results: Results, name: str, **changes: Any) -> Fitted:
    fit = bench.train(name, bench.model | changes, bench.data, bench.seed)
    results.warnings += [f"{name}: {warning}" for warning in fit.results.warnings]
    return fit


def _refit(bench: Bench, model: OuterRetina, data: Spectra, shifts: Any, cuts: Any) -> np.ndarray:
    """The best cost for each case. Shifts and cuts broadcast to (case, cone)."""
    cases = torch.broadcast_tensors(double(shifts, model.vector), double(cuts, model.vector))
    with bench.bar(f"{model.settings.gain} circuits", len(cases[0])) as progress:
        return to_numpy(best_costs(model, data, cases[0], cases[1], bench.seed, progress))


def _require_few(cases: float, name: str) -> None:
    if cases > _MOST_CASES:
        raise RetinazooError(
            f"The experiment {name} would fit {cases:,.0f} circuits, and the most is "
            f"{_MOST_CASES:,}. Take a larger experiment.step, or fewer of them."
        )


@dataclass(frozen=True)
class Architectures:
    name: str
    gains: Gains

    summary = "Which circuits can match the targets? (Ramirez & Dickman 2022, Figs. 3 and 4)"

    def run(self, bench: Bench) -> Results:
        data = _checked(bench, self.name, self.gains)[1]
        results = Results()
        rows = []
        for gain in self.gains:
            tunings = {}
            for key, (title, changes) in _ARCHITECTURES.items():
                fit = _fit(bench, results, f"{gain}.{key}", **_PLAINEST | changes, gain=gain)
                metrics = fit.results.numbers()
                coupling = fit.model.unpacked().circuit.coupling
                results.add(f"{gain}/{key}_cost", metrics["fit/cost"], "")
                tunings[f"{title}: C² = {metrics['fit/cost']:.3f}"] = responses(fit.model, data)
                strongest = None if coupling is None else coupling.max().item()
                crossings = metrics.get("fit/zero_crossings_B")
                cost, multistable = metrics["fit/cost"], metrics["fit/multistable"]
                rows.append((gain, title, cost, crossings, strongest, multistable))
            results.plots[f"responses_{gain}"] = Plot(
                f"Responses with the {gain} gain",
                "Dashed lines are the targets. A dichromat has two, and a trichromat three, so "
                "their costs do not compare.",
                partial(draw.architectures, tunings),
            )
        names = "gain", "circuit", "cost", "b_zero_crossings", "strongest_coupling", "multistable"
        columns = columns_of(rows, *names)
        results.tables["architectures"] = Table(
            "Circuits", "Each has its own report, under parts/.", columns
        )
        return results


@dataclass(frozen=True)
class OpsinShift:
    name: str
    gains: Gains
    step: Positive
    steps: Annotated[int, Bounds("from 1 to 75", 1, 75)]

    summary = "Would other opsin peaks match the targets better? (Ramirez & Dickman 2022, Fig. 5)"

    def offsets(self, cones: int) -> np.ndarray:
        """Every combination of shifts in nanometres, (case, cone)."""
        _require_few((2 * self.steps + 1) ** cones, self.name)
        return self.step * np.array(list(product(range(-self.steps, self.steps + 1), repeat=cones)))

    def run(self, bench: Bench) -> Results:
        settings, data = _checked(bench, self.name, self.gains)
        results = Results()
        require(not settings.shifts and not settings.learn_peaks, self.name, "unshifted opsins")
        require(self.step * self.steps <= 75, self.name, "step × steps to be at most 75 nm")
        shifts = self.offsets(len(settings.cones))
        columns: dict[str, Any] = {
            f"shift_{x}": y for x, y in zip(settings.cones, shifts.T, strict=True)
        }
        for gain in self.gains:
            natural = _fit(bench, results, f"{gain}.natural", gain=gain)
            costs = _refit(bench, natural.model, data, shifts, settings.cuts)
            columns[f"cost_{gain}"] = costs
            best = shifts[costs.argmin()]
            moved = _fit(bench, results, f"{gain}.shifted", gain=gain, shifts=best.tolist())
            before, after = (fit.results.numbers()["fit/cost"] for fit in (natural, moved))
            results.add(f"{gain}/natural_cost", before, "C² with the opsins as they are")
            results.add(f"{gain}/best_cost", after, "C² with the best shifts")
            results.add(
                f"{gain}/improvement",
                1 - math.sqrt(after / max(before, 1e-12)),
                "The relative fall in C",
            )
            for cone, shift in zip(settings.cones, best, strict=True):
                results.add(f"{gain}/shift_{cone}", shift, "The best, in nanometres toward red")
            if np.abs(best).max() == shifts.max():
                results.warnings.append(
                    f"{gain}: the best shifts lie on the grid's edge. Raise experiment.steps."
                )
            results.plots[f"shifts_{gain}"] = Plot(
                f"Opsin shifts with the {gain} gain",
                "Left: the cost over the last two cones' shifts, with any others at their best. "
                "Middle: the natural opsins (dotted) and the best. Right: the best circuit's "
                "responses, and the targets (dashed).",
                partial(draw.opsin_shifts, shifts, costs, natural.model, moved.model, data),
            )
        results.tables["shifts"] = Table(
            "All shifts", "In nanometres, with the best restart's C².", columns
        )
        return results


@dataclass(frozen=True)
class OilDroplets:
    name: str
    gains: Gains
    step: Positive
    cut_range: Annotated[float, Bounds("from 1 to 100 nm", 1, 100)]

    summary = "Do oil droplets trade coding for colour space? (Ramirez 2022, Figs. 14 and 15)"

    def run(self, bench: Bench) -> Results:
        settings, data = _checked(bench, self.name, self.gains)
        results = Results()
        require(len(settings.cones) == 3, self.name, "three cones, from red to blue")
        require(
            not settings.droplets and not settings.learn_peaks,
            self.name,
            "to set the droplets, on fixed opsins",
        )
        _require_few((self.cut_range / self.step + 1) ** 2, self.name)
        study = draw.DropletStudy(settings, np.arange(0, self.cut_range + 1e-6, self.step))
        models = {
            gain: _fit(bench, results, f"{gain}.none", gain=gain).model for gain in self.gains
        }
        shifts = settings.shifts or [0] * 3
        costs: dict[str, np.ndarray] = {
            gain: _refit(bench, x, data, shifts, study.cuts) for gain, x in models.items()
        }
        curves = study.sensitivities(models[self.gains[0]], data)
        areas = np.array([locus_area(one) for one in curves])
        for index, label in enumerate(study.labels):
            results.add(f"area/{label}", areas[index], "")
            for gain in self.gains:
                results.add(f"{gain}/{label}_cost", costs[gain][index], "")
        columns: dict[str, Any] = {f"cut_{x}": y for x, y in zip("RYC", study.cuts.T, strict=True)}
        columns |= {"locus_area": areas} | {f"cost_{gain}": x for gain, x in costs.items()}
        count = len(study.labels)
        results.tables["combinations"] = Table(
            "Combinations",
            "Cut wavelengths are in nanometres, and the area is a share of the Maxwell triangle.",
            {"droplets": study.labels} | {name: x[:count] for name, x in columns.items()},
        )
        results.tables["cuts"] = Table(
            "Cut wavelengths",
            "With R and Y droplets.",
            {name: x[count:] for name, x in columns.items()},
        )
        results.plots["trade_off"] = Plot(
            "Cost against colour space",
            "Each point is a combination of R, Y and C droplets, on the three cones in order.",
            partial(study.trade_off, areas, costs),
        )
        results.plots["color_space"] = Plot(
            "Colour space",
            "Without droplets, and with all three.",
            partial(study.colour_spaces, fine_grid(data), curves),
        )
        results.plots["cuts"] = Plot(
            "Cut wavelengths", "With R and Y droplets.", partial(study.cut_maps, areas, costs)
        )
        return results
