"""Would other opsin peaks match the targets better? (Ramirez & Dickman 2022, Fig. 5)"""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any

import numpy as np

from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.results import Plot, Results, Table
from retinazoo.settings import Bounds, Positive
from retinazoo.studies.contexts import ExperimentContext, require
from retinazoo.studies.outer_retina import refit_figures as draw
from retinazoo.studies.outer_retina.refits import (
    Gains,
    checked_inputs,
    fit_variant,
    refit_costs,
    require_few,
)


@dataclass(frozen=True)
class OpsinShift:
    name: str
    gains: Gains
    step: Positive
    steps: Annotated[int, Bounds("from 1 to 75", 1, 75)]

    summary = "Would other opsin peaks match the targets better? (Ramirez & Dickman 2022, Fig. 5)"

    def offsets(self, cones: int) -> np.ndarray:
        """Every combination of shifts in nanometres, (case, cone)."""
        require_few((2 * self.steps + 1) ** cones, self.name)
        return self.step * np.array(list(product(range(-self.steps, self.steps + 1), repeat=cones)))

    def run(self, context: ExperimentContext) -> Results:
        settings, data = checked_inputs(context, self.name, self.gains)
        results = Results()
        require(not settings.shifts and not settings.learn_peaks, self.name, "unshifted opsins")
        require(self.step * self.steps <= 75, self.name, "step × steps to be at most 75 nm")
        shifts = self.offsets(len(settings.cones))
        columns: dict[str, Any] = {
            f"shift_{x}": y for x, y in zip(settings.cones, shifts.T, strict=True)
        }
        for gain in self.gains:
            natural = fit_variant(context, results, f"{gain}.natural", gain=gain)
            costs = refit_costs(context, natural.model_as(OuterRetina), data, shifts, settings.cuts)
            columns[f"cost_{gain}"] = costs
            best = shifts[costs.argmin()]
            moved = fit_variant(
                context, results, f"{gain}.shifted", gain=gain, shifts=best.tolist()
            )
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
                partial(
                    draw.opsin_shifts,
                    shifts,
                    costs,
                    natural.model_as(OuterRetina),
                    moved.model_as(OuterRetina),
                    data,
                ),
            )
        results.tables["shifts"] = Table(
            "All shifts", "In nanometres, with the best restart's C².", columns
        )
        return results
