"""Do ON and OFF mosaics align or anti-align, as the noise changes?"""

from dataclasses import dataclass
from functools import partial

from matplotlib.figure import Figure

from retinazoo.plotting import GUIDE, MODEL, panels
from retinazoo.results import Plot, Results
from retinazoo.settings import Count, Positive
from retinazoo.studies.contexts import ExperimentContext, require
from retinazoo.studies.efficient_coding.conditions import (
    SEEDS_NOTE,
    Condition,
    Outcome,
    plot_seeds,
    run_conditions,
)


@dataclass(frozen=True)
class MosaicAlignment:
    name: str
    seeds: Count
    input_noises: list[Positive]
    output_noises: list[Positive]

    summary = "Do ON and OFF mosaics turn from aligned to anti-aligned as noise grows?"

    def run(self, context: ExperimentContext) -> Results:
        require("input_noise" in context.model, self.name, "model=efficient_coding")
        require(
            len(self.input_noises) == len(self.output_noises),
            self.name,
            "as many input_noises as output_noises, since they are taken in pairs",
        )
        conditions = []
        for before, after in zip(self.input_noises, self.output_noises, strict=True):
            noise = {"input_noise": before, "output_noise": after}
            name = f"in{before:g}_out{after:g}"
            conditions.append(Condition(name, noise, context.model | noise, context.data))
        metrics = ["mosaic/alignment_z", "mosaic/regularity", "mosaic/on_fraction"]
        results, outcomes = run_conditions(context, conditions, self.seeds, metrics)
        results.plots["alignment"] = Plot(
            "Alignment against noise",
            f"Below zero the mosaics are aligned, and above it anti-aligned. {SEEDS_NOTE}",
            partial(self._draw, outcomes),
        )
        return results

    def _draw(self, outcomes: list[Outcome]) -> Figure:
        figure, (axes,) = panels(1, 2, (4.6, 3.1))
        levels = [
            f"{before:g}, {after:g}"
            for before, after in zip(self.input_noises, self.output_noises, strict=True)
        ]
        axes[0].axhspan(-2, 2, color=GUIDE, alpha=0.25, linewidth=0, label="Within 2 SDs of chance")
        plot_seeds(axes[0], levels, outcomes, "mosaic/alignment_z", color=MODEL)
        plot_seeds(axes[1], levels, outcomes, "mosaic/regularity", color=MODEL)
        axes[0].set_ylabel("ON-OFF distance (SDs of the null)")
        axes[0].legend()
        axes[1].set_ylabel("Regularity index")
        figure.supxlabel("Input noise, output noise (SD)")
        return figure
