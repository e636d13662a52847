"""Which circuits can match the targets? (Ramirez & Dickman 2022, Figs. 3 and 4)"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.models.outer_retina.tuning import responses
from retinazoo.results import Plot, Results, Table, columns_of
from retinazoo.studies.contexts import ExperimentContext
from retinazoo.studies.outer_retina import refit_figures as draw
from retinazoo.studies.outer_retina.refits import Gains, checked_inputs, fit_variant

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


@dataclass(frozen=True)
class Architectures:
    name: str
    gains: Gains

    summary = "Which circuits can match the targets? (Ramirez & Dickman 2022, Figs. 3 and 4)"

    def run(self, context: ExperimentContext) -> Results:
        data = checked_inputs(context, self.name, self.gains)[1]
        results = Results()
        rows = []
        for gain in self.gains:
            tunings = {}
            for key, (title, changes) in _ARCHITECTURES.items():
                fit = fit_variant(
                    context, results, f"{gain}.{key}", **_PLAINEST | changes, gain=gain
                )
                metrics = fit.results.numbers()
                model = fit.model_as(OuterRetina)
                coupling = model.unpacked().circuit.coupling
                results.add(f"{gain}/{key}_cost", metrics["fit/cost"], "")
                tunings[f"{title}: C² = {metrics['fit/cost']:.3f}"] = responses(model, data)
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
