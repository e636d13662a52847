"""Do oil droplets trade coding for colour space? (Ramirez 2022, Figs. 14 and 15)"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from retinazoo.models.outer_retina.light.colour_space import locus_area
from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.models.outer_retina.tuning import fine_grid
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
class OilDroplets:
    name: str
    gains: Gains
    step: Positive
    cut_range: Annotated[float, Bounds("from 1 to 100 nm", 1, 100)]

    summary = "Do oil droplets trade coding for colour space? (Ramirez 2022, Figs. 14 and 15)"

    def run(self, context: ExperimentContext) -> Results:
        settings, data = checked_inputs(context, self.name, self.gains)
        results = Results()
        require(len(settings.cones) == 3, self.name, "three cones, from red to blue")
        require(
            not settings.droplets and not settings.learn_peaks,
            self.name,
            "to set the droplets, on fixed opsins",
        )
        require_few((self.cut_range / self.step + 1) ** 2, self.name)
        study = draw.DropletStudy(settings, np.arange(0, self.cut_range + 1e-6, self.step))
        models = {
            gain: fit_variant(context, results, f"{gain}.none", gain=gain).model_as(OuterRetina)
            for gain in self.gains
        }
        shifts = settings.shifts or [0] * 3
        costs: dict[str, np.ndarray] = {
            gain: refit_costs(context, x, data, shifts, study.cuts) for gain, x in models.items()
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
