"""Table 3.1 of Mahuas (2024): how the way of fitting decides what a GLM gets right."""

from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from retinazoo.data.provenance import Data
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.models.registry import model_class
from retinazoo.models.spiking.lnp_and_glms import CoupledModel
from retinazoo.plotting import GUIDE, MODEL, panels
from retinazoo.results import Plot, Results, Table
from retinazoo.studies.contexts import ExperimentContext, Fitted

_ROWS = {
    "joint": "Joint likelihood",
    "two_step": "Two steps",
    "joint_exchanged": "Joint, couplings exchanged",
    "two_step_exchanged": "Two steps, couplings exchanged",
    "cnn": "Network and two-step couplings",
}
_METRICS = ("psth_r", "noise_corr_cod", "noise_corr_r2", "runaway_fraction")
_STIMULI = ("checkerboard", "bars")


@dataclass(frozen=True)
class TwoStepTable:
    name: str
    joint: dict[str, Any]
    two_step: dict[str, Any]

    summary = "Joint against two-step inference of couplings (Mahuas 2024, Table 3.1)."

    def run(self, context: ExperimentContext) -> Results:
        models = {"joint": self.joint, "two_step": self.two_step, "cnn": context.model}
        for model in models.values():
            if not issubclass(model_class(model["name"]), CoupledModel):
                raise RetinazooError(
                    f"{self.name} compares couplings, and {model['name']} has none. "
                    "Use model=deep_glm."
                )
        sets = {context.data["name"]: context.data}
        if context.data["name"] == "mosaic":
            sets = {stimulus: {**context.data, "stimulus": stimulus} for stimulus in _STIMULI}
        fits = {
            (stimulus, row): context.train(f"{row}.{stimulus}", model, data, context.seed)
            for stimulus, data in sets.items()
            for row, model in models.items()
        }
        scored = {key: fit.results for key, fit in fits.items()}
        results = Results()
        if len(sets) == 2:
            for stimulus, other in _STIMULI, _STIMULI[::-1]:
                for row in "joint", "two_step":
                    scored[stimulus, f"{row}_exchanged"] = _exchanged(
                        fits[stimulus, row],
                        fits[other, row],
                        context.load(sets[stimulus]),
                        context.seed,
                    )
        else:
            results.omitted["*_exchanged"] = (
                "exchanging couplings takes the same cells under two stimuli, as in data=mosaic"
            )
        ordered = {(s, row): scored[s, row] for s in sets for row in _ROWS if (s, row) in scored}
        _tabulate(results, ordered)
        return results


def _exchanged(fit: Fitted, donor: Fitted, data: Data, seed: int) -> Results:
    """Score one stimulus's encoder with the other's couplings, and refit nothing."""
    model = deepcopy(fit.model)
    assert isinstance(model, CoupledModel) and isinstance(data, Recording)
    model.adopt_couplings(donor.model)
    return model.evaluate(data, seed)


def _tabulate(results: Results, scored: dict[tuple[str, str], Results]) -> None:
    columns: dict[str, Any] = {
        "stimulus": [stimulus for stimulus, _ in scored],
        "inference": [_ROWS[row] for _, row in scored],
    }
    for metric in _METRICS:
        columns[metric] = [one.numbers().get(f"test/{metric}", np.nan) for one in scored.values()]
        if metric == "psth_r":
            columns["psth_r_sd"] = [
                np.nanstd(list(one.tables["cells"].columns["psth_r"])) for one in scored.values()
            ]
    for index, ((stimulus, row), one) in enumerate(scored.items()):
        for metric in _METRICS:
            reason = one.omitted.get(f"test/{metric}", "")
            results.add(f"{stimulus}/{row}/{metric}", columns[metric][index], "", reason)
        results.warnings += [f"{_ROWS[row]}, {stimulus}: {warning}" for warning in one.warnings]
    results.tables["two_step_table"] = Table(
        "Joint against two-step inference",
        "Scores on the test data. The SD of the PSTH correlation is over cells.",
        columns,
    )
    if all("pairs" in one.tables for one in scored.values()):
        results.plots["noise_correlations"] = Plot(
            "Noise correlations, model against data",
            "Each point is a pair of cells, and the dashed line marks equality.",
            partial(_draw, scored),
        )


def _draw(scored: dict[tuple[str, str], Results]) -> Figure:
    stimuli = len({stimulus for stimulus, _ in scored})
    figure, axes = panels(stimuli, len(scored) // stimuli, (2.5, 2.6))
    for panel, ((stimulus, row), one) in zip(axes.flat, scored.items(), strict=True):
        pairs = one.tables["pairs"].columns
        panel.axline((0, 0), slope=1, linestyle="--", color=GUIDE)
        panel.scatter(pairs["data_noise_corr"], pairs["model_noise_corr"], 14, MODEL)
        panel.set_title(f"{_ROWS[row]}\n{stimulus}", fontsize=9)
    figure.supxlabel("Noise correlation, data")
    figure.supylabel("Noise correlation, model")
    return figure
