"""Fits the circuit again under changed settings, for the experiments beside this file."""

from typing import Any, Literal

import numpy as np
import torch

from retinazoo.data.spectra import Spectra
from retinazoo.errors import RetinazooError
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.fitting import best_costs
from retinazoo.models.outer_retina.light.eye import double
from retinazoo.models.outer_retina.recipe import OuterRetina
from retinazoo.models.outer_retina.settings import Settings
from retinazoo.results import Results
from retinazoo.settings import parse
from retinazoo.studies.contexts import ExperimentContext, Fitted, require, unmet

Gains = list[Literal["tanh", "linear"]]

_MOST_CASES = 200_000


def checked_inputs(context: ExperimentContext, name: str, gains: Gains) -> tuple[Settings, Spectra]:
    require(context.model["name"] == OuterRetina.name, name, "model=outer_retina")
    require(gains and len(set(gains)) == len(gains), name, "experiment.gains, each once")
    data = context.load(context.data)
    if not isinstance(data, Spectra):
        raise unmet(name, "spectra, such as data=zebrafish")
    return parse(Settings, {k: x for k, x in context.model.items() if k != "name"}, "model"), data


def fit_variant(context: ExperimentContext, results: Results, name: str, **changes: Any) -> Fitted:
    fit = context.train(name, context.model | changes, context.data, context.seed)
    results.warnings += [f"{name}: {warning}" for warning in fit.results.warnings]
    return fit


def refit_costs(
    context: ExperimentContext, model: OuterRetina, data: Spectra, shifts: Any, cuts: Any
) -> np.ndarray:
    """The best cost for each case. Shifts and cuts broadcast to (case, cone)."""
    cases = torch.broadcast_tensors(double(shifts, model.vector), double(cuts, model.vector))
    with context.bar(f"{model.settings.gain} circuits", len(cases[0])) as progress:
        return to_numpy(best_costs(model, data, cases[0], cases[1], context.seed, progress))


def require_few(cases: float, name: str) -> None:
    if cases > _MOST_CASES:
        raise RetinazooError(
            f"The experiment {name} would fit {cases:,.0f} circuits, and the most is "
            f"{_MOST_CASES:,}. Take a larger experiment.step, or fewer of them."
        )
