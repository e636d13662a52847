"""Rehearse the closed-loop experiment of Ferrari et al. 2017 on a model retina."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.data.provenance import Provenance
from retinazoo.datasets.simulated.closed_loop import (
    CELLS,
    NEAR_LINEAR,
    Rehearsal,
    Retina,
)
from retinazoo.errors import RetinazooError
from retinazoo.models.spiking.model import SpikeModel
from retinazoo.plotting import GUIDE, SERIES, gallery
from retinazoo.results import Plot, Results, Table
from retinazoo.rig.controller import TARGET, Controller
from retinazoo.rig.sensitivity import discrimination_at, exceeds
from retinazoo.rig.trial_files import FILE
from retinazoo.rig.trials import NONE
from retinazoo.seeds import derive_seed
from retinazoo.settings import Count
from retinazoo.studies.closed_loop.bar_screen import BarScreen, Screen
from retinazoo.studies.contexts import AnalysisContext


@dataclass(frozen=True, kw_only=True)
class ClosedLoop(Rehearsal, Screen):
    fresh_trials: Count

    summary = (
        "A simulated closed-loop experiment: staircases find the perturbations of a bar's "
        "trajectory that can just be told apart (Ferrari, Gardella, Marre & Mora 2017)."
    )

    def run(self, context: AnalysisContext) -> Results:
        model = context.model_of(SpikeModel, "a spike model")  # type: ignore[type-abstract]
        if (context.data_chosen and context.load() is not None) or self.rounds <= self.warm_up:
            raise RetinazooError(
                "closed_loop makes its own data, and needs more analysis.rounds than "
                "analysis.warm_up."
            )
        protocol = self.protocol()
        retina: Retina
        if model:
            if self.rectification != NEAR_LINEAR:
                raise RetinazooError(
                    "analysis.rectification is a setting of the simulated retina, which a "
                    "checkpoint replaces. Leave out one of the two."
                )
            retina = BarScreen(model, self, protocol.length, protocol.bin_size)
            about = Provenance(f"closed loop on {model.name}", simulated=True)
        else:
            retina = embedded = self.embedded_retina(protocol)
            about = embedded.provenance
        cells = len(model.cell_ids) if model else CELLS
        with context.bar("Rounds", self.rounds) as update:
            controller = self.rehearse(protocol, retina, cells, context.seed, update)
        trials = replace(controller.trials(), provenance=about)
        results = Results()
        context.credit(trials)
        results.files[FILE] = trials.save
        pairs = [(reference, shape) for reference, shape in np.ndindex(controller.amplitudes.shape)]
        fresh = self._fresh(controller, retina, context.seed)
        curves = {x: trials.discrimination_curve(*x) for x in pairs}
        columns: dict[str, Any] = {
            "reference": [reference for reference, _ in pairs],
            "shape": [shape for _, shape in pairs],
            "final_amplitude": controller.amplitudes.ravel(),
            "discrimination": fresh.ravel(),
            "coefficient": np.array([curves[pair][2] for pair in pairs]),
        }
        results.add(
            "closed_loop/discrimination",
            fresh.mean(),
            f"On fresh trials at the final amplitudes; the target is {TARGET}",
            baseline="0.5 by chance",
        )
        results.add(
            "closed_loop/amplitude", controller.amplitudes.mean(), "The mean final amplitude, in µm"
        )
        results.add(
            "closed_loop/coefficient",
            columns["coefficient"].mean(),
            "The mean sensitivity coefficient: d′ per µm",
        )
        results.add(
            "closed_loop/duration",
            len(trials.spikes) * protocol.length * protocol.bin_size,
            "Seconds that these trials would take on a rig",
        )
        at_the_top = controller.amplitudes > 0.95 * self.max_amplitude
        if capped := np.sum(at_the_top & (fresh < TARGET - 0.04)):
            results.warnings.append(
                f"{capped} of {len(pairs)} staircases stay below the target at the largest "
                "amplitude. Raise analysis.max_amplitude."
            )
        if isinstance(retina, BarScreen) and np.mean(retina.runaway) > 0.001:
            results.warnings.append(
                f"The model's activity was runaway {np.mean(retina.runaway):.1%} of the time."
            )
        results.tables["shapes"] = Table(
            "Shapes", "Amplitudes are in µm, and coefficients in d′ per µm.", columns
        )
        results.plots = {
            "stimuli": Plot(
                "Stimuli",
                "Each reference (grey), perturbed at its final amplitude.",
                partial(_draw_stimuli, controller, protocol.bin_size),
            ),
            "staircases": Plot(
                "Staircases",
                "One for each shape and reference.",
                partial(_draw_staircases, controller),
            ),
            "discrimination": Plot(
                "Discrimination against amplitude",
                "Points are means over trials of like amplitude, and curves are ½[1 + erf(cA / "
                "2)].",
                partial(_draw_curves, curves),
            ),
        }
        return results

    def _fresh(self, controller: Controller, retina: Retina, seed: int) -> np.ndarray:
        """The discrimination at each final amplitude, on trials that the staircases never saw."""
        rng = np.random.default_rng(derive_seed(seed, "fresh"))

        def responses(trajectory: np.ndarray) -> np.ndarray:
            fired = retina(trajectory, self.fresh_trials, rng)[:, self.window[0] :] > 0
            return fired.reshape(self.fresh_trials, -1)

        found = np.empty(controller.amplitudes.shape)
        for (reference, shape), amplitude in np.ndenumerate(controller.amplitudes):
            axis = controller.axis(reference, shape)
            perturbed = responses(controller.perturbed(reference, shape, amplitude)) @ axis
            plain = responses(controller.perturbed(reference, NONE, 0)) @ axis
            found[reference, shape] = exceeds(perturbed, plain).mean()
        return found


def _by_shape(shapes: int, x: str, y: str) -> tuple[Figure, list[Any]]:
    figure, axes = gallery(shapes, 4, (2.3, 1.5), sharex=True, sharey=True)
    for shape, panel in enumerate(axes):
        panel.set_title(f"Shape {shape}")
    figure.supxlabel(x)
    figure.supylabel(y)
    return figure, axes


def _style(reference: int) -> dict[str, Any]:
    return {"color": SERIES[reference % len(SERIES)], "label": f"Reference {reference}"}


def _draw_stimuli(controller: Controller, step: float) -> Figure:
    figure, axes = _by_shape(controller.amplitudes.shape[1], "Time (s)", "Position (µm)")
    for (reference, shape), amplitude in np.ndenumerate(controller.amplitudes):
        plain = controller.perturbed(reference, NONE, 0)
        times = step * np.arange(len(plain))
        perturbed = controller.perturbed(reference, shape, amplitude)
        axes[shape].plot(times, perturbed, **_style(reference))
        axes[shape].plot(times, plain, color=GUIDE)
    return figure


def _draw_staircases(controller: Controller) -> Figure:
    figure, axes = _by_shape(controller.amplitudes.shape[1], "Step", "Amplitude (µm)")
    for reference, shape in np.ndindex(controller.amplitudes.shape):
        axes[shape].plot(controller.staircases[reference][shape], **_style(reference))
    axes[0].set_ylim(0, None)
    axes[0].legend()
    return figure


def _draw_curves(curves: dict[tuple[int, int], tuple[np.ndarray, np.ndarray, float]]) -> Figure:
    figure, axes = _by_shape(
        len({shape for _, shape in curves}), "Amplitude (µm)", "Discrimination"
    )
    for (reference, shape), (amplitudes, measured, coefficient) in curves.items():
        groups = np.array_split(np.argsort(amplitudes), 10)
        smooth = np.linspace(0, amplitudes.max())
        style = _style(reference)
        axes[shape].plot(smooth, discrimination_at(coefficient * smooth), **style)
        axes[shape].plot(
            [amplitudes[x].mean() for x in groups],
            [measured[x].mean() for x in groups],
            ".",
            color=style["color"],
        )
        axes[shape].axhline(TARGET, color=GUIDE, linewidth=0.6)
    axes[0].legend()
    return figure
