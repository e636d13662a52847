"""Three questions for the efficient-coding model: colour, motion, and the alignment of mosaics."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.models.efficient_coding.measures.description import TYPE_NAMES
from retinazoo.models.efficient_coding.measures.receptive_fields import CELL_TYPES, DIRECTIONS
from retinazoo.plotting import GUIDE, MODEL, panels
from retinazoo.results import Plot, Results
from retinazoo.settings import Count, Positive
from retinazoo.studies.contexts import Bench, require
from retinazoo.studies.efficient_coding.conditions import (
    Condition,
    Outcome,
    plot_seeds,
    run_conditions,
)

_SEEDS_NOTE = "Points are seeds, and lines join their means."


def _noisier(model: dict[str, Any], factor: float) -> dict[str, Any]:
    return model | {key: factor * model[key] for key in ("input_noise", "output_noise")}


@dataclass(frozen=True)
class FoveaPeriphery:
    name: str
    seeds: Count
    ratios: list[Positive]
    noise_factors: list[Positive]
    lm_gains: list[Positive]

    summary = "Do L-M opponent cells appear when there are more neurons per cone, as in the fovea?"

    def run(self, bench: Bench) -> Results:
        require(bench.model.get("color"), self.name, "model=efficient_color")
        require(bench.model["neurons"] is None, self.name, "to set the neurons: use its ratios")
        conditions = [
            Condition(
                f"ratio{ratio:g}_noise{noise:g}_lm{gain:g}",
                {"neurons_per_cone": ratio, "noise_factor": noise, "lm_gain": gain},
                _noisier(bench.model, noise) | {"neurons_per_cone": ratio, "lm_gain": gain},
                bench.data,
            )
            for ratio, noise, gain in product(self.ratios, self.noise_factors, self.lm_gains)
        ]
        metrics = [f"types/{kind}_fraction" for kind in CELL_TYPES]
        metrics += ["mosaic/regularity", "test/information_bits"]
        results, outcomes = run_conditions(bench, conditions, self.seeds, metrics)
        results.plots["types"] = Plot("Cell types", _SEEDS_NOTE, partial(self._draw, outcomes))
        return results

    def _draw(self, outcomes: list[Outcome]) -> Figure:
        figure, (axes,) = panels(1, 3, (3.4, 3.0), sharey=True)
        count = len(self.lm_gains)
        for panel, kind in zip(axes, CELL_TYPES, strict=False):
            for start in range(0, len(outcomes), count):
                about = outcomes[start].condition.columns
                plot_seeds(
                    panel,
                    self.lm_gains,
                    outcomes[start : start + count],
                    f"types/{kind}_fraction",
                    label=f"{about['neurons_per_cone']:g}:1, noise × {about['noise_factor']:g}",
                    linestyle="-" if about["neurons_per_cone"] == max(self.ratios) else "--",
                )
            panel.set(title=TYPE_NAMES[kind], xlabel="Gain on L - M (1 is natural)", xscale="log")
            panel.set_xticks(self.lm_gains, [f"{gain:g}" for gain in self.lm_gains])
            panel.minorticks_off()
        axes[0].set(ylabel="Fraction of neurons", ylim=(-0.03, 1.03))
        axes[2].legend(title="Neurons per cone")
        return figure


@dataclass(frozen=True)
class DirectionSelectivity:
    name: str
    seeds: Count
    real: dict[str, Any]

    summary = "Does efficient coding give four cardinal types of direction-selective cell?"

    def run(self, bench: Bench) -> Results:
        require(bench.model.get("latencies", 1) > 1, self.name, "model=efficient_motion")
        require("directions" in bench.data, self.name, "data=moving_photographs")
        sets = {
            "isotropic": bench.data | {"directions": []},
            "cardinal": bench.data | {"directions": [0, 90, 180, 270]},
        }
        if self.real["path"] is not None:
            bench.load(self.real)  # so that a bad path is found now, and not after the others
            sets["real"] = self.real
        conditions = [Condition(key, {"motion": key}, bench.model, x) for key, x in sets.items()]
        metrics = [
            "motion/selective_fraction",
            "motion/shift_selective_fraction",
            "motion/cardinality",
            "motion/regularity",
        ]
        results, outcomes = run_conditions(bench, conditions, self.seeds, metrics)
        if "real" not in sets:
            results.omitted["real/*"] = "give movies with experiment.real.path=FOLDER"
        results.plots["preferred_directions"] = Plot(
            "Preferred directions",
            "The number of direction-selective neurons that prefer each direction, over all seeds.",
            partial(self._draw, outcomes),
        )
        return results

    def _draw(self, outcomes: list[Outcome]) -> Figure:
        figure, (axes,) = panels(1, len(outcomes), (3.4, 3.4), subplot_kw={"projection": "polar"})
        for panel, outcome in zip(axes, outcomes, strict=True):
            motions = [fit.model.describe().motion for fit in outcome.fits]
            preferred = np.concatenate([motion.direction[motion.selective] for motion in motions])
            counts = np.histogram((preferred + 7.5) % 360, len(DIRECTIONS), (0, 360))[0]
            panel.bar(np.radians(DIRECTIONS), counts, np.radians(13), color=MODEL)
            share = outcome.values("motion/selective_fraction").mean()
            panel.set_title(f"{outcome.condition.name.title()} motion: {share:.0%} selective")
            panel.set_yticks(np.unique(np.linspace(0, counts.max(), 4).round())[1:])
        return figure


@dataclass(frozen=True)
class MosaicAlignment:
    name: str
    seeds: Count
    input_noises: list[Positive]
    output_noises: list[Positive]

    summary = "Do ON and OFF mosaics turn from aligned to anti-aligned as noise grows?"

    def run(self, bench: Bench) -> Results:
        require("input_noise" in bench.model, self.name, "model=efficient_coding")
        require(
            len(self.input_noises) == len(self.output_noises),
            self.name,
            "as many input_noises as output_noises, since they are taken in pairs",
        )
        conditions = []
        for before, after in zip(self.input_noises, self.output_noises, strict=True):
            noise = {"input_noise": before, "output_noise": after}
            name = f"in{before:g}_out{after:g}"
            conditions.append(Condition(name, noise, bench.model | noise, bench.data))
        metrics = ["mosaic/alignment_z", "mosaic/regularity", "mosaic/on_fraction"]
        results, outcomes = run_conditions(bench, conditions, self.seeds, metrics)
        results.plots["alignment"] = Plot(
            "Alignment against noise",
            f"Below zero the mosaics are aligned, and above it anti-aligned. {_SEEDS_NOTE}",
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
