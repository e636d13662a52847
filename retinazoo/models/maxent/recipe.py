"""How `model=maxent` is sized for its data, checked, trained and scored."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from retinazoo.analysis.drift import detect_drift
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.models.base import Stage, ZooModel, copy_weights
from retinazoo.models.maxent import evaluation, ising
from retinazoo.models.maxent.fitting import ExactStage, MonteCarloStage, PseudoLikelihoodStage
from retinazoo.models.maxent.model import MaxEntModel, Settings, raster_of
from retinazoo.results import Results
from retinazoo.settings import parse


class MaxEnt(MaxEntModel):
    name = "maxent"
    summary = (
        "The pairwise maximum-entropy model: the least structured distribution with the cells' "
        "means and covariances (Schneidman et al. 2006; with a field per bin, Ferrari et al. 2018)."
    )
    data_type = Recording
    criteria = ("validation/log_likelihood_bits",)
    headline = ("test/covariance_r",)

    @classmethod
    def for_data(
        cls, settings: dict[str, Any], data: Recording, load: Callable[[str], ZooModel]
    ) -> Self:
        chosen = parse(Settings, settings, "model")
        if len(ids := chosen.cells or data.cell_ids) < 2:
            raise RetinazooError("A pairwise model needs two cells or more.")
        if chosen.drift_correction and not chosen.stimulus_dependent:
            raise RetinazooError(
                "A static model does not tell noise from signal, so model.drift_correction needs "
                "model.stimulus_dependent=true."
            )
        bins = raster_of(data, chosen, ids).shape[1]
        return cls(settings, list(ids), bins if chosen.stimulus_dependent else 1)

    def start_from(self, donor: ZooModel) -> list[str]:
        assert isinstance(donor, MaxEnt)
        if donor.cell_ids != self.cell_ids:
            raise RetinazooError("init couples other cells than these. Leave it out.")
        copy_weights(donor, self, ["bias", "pair_weights"])
        return []

    def check_data(self, data: Recording) -> list[str]:
        train = self.parts(data)[0]
        together = ising.moments(train)[np.triu_indices(len(self.cell_ids), 1)] * train[..., 0].size
        warnings = list(data.warnings)
        if (rare := np.mean(together < 5)) > 0.1:
            warnings.append(
                f"{rare:.0%} of the pairs fire together fewer than 5 times, so their couplings "
                "rest on model.ridge."
            )
        uncorrected = self.settings.stimulus_dependent and not self.settings.drift_correction
        if uncorrected and (drift := detect_drift(train)).detected:
            cure = "Set model.drift_correction=true to keep it out of the couplings."
            warnings.append(drift.warning("the training repeats", cure))
        return warnings

    def stages(self, data: Recording, seed: int) -> list[Stage]:
        train = self.parts(data)[0].reshape(-1, *self.bias.shape)
        if len(self.cell_ids) <= ising.EXACT_CELLS:
            return [ExactStage(self, train, seed)]
        return [PseudoLikelihoodStage(self, train, seed), MonteCarloStage(self, train, seed)]

    def evaluate(self, data: Recording, seed: int) -> Results:
        return evaluation.evaluate(self, data, seed)

    def describe_inputs(self) -> dict[str, Any]:
        return {
            "pattern_shape": list(self.bias.shape),
            "units": "1 if a cell fires in a window, and 0 if not",
        }
