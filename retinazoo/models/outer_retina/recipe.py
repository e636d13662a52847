"""How `model=outer_retina` is sized for its data, checked, trained and scored."""

from collections.abc import Callable
from typing import Any, Self

from retinazoo.data.spectra import Spectra
from retinazoo.errors import RetinazooError, listed
from retinazoo.models.base import Stage, ZooModel
from retinazoo.models.outer_retina import evaluation
from retinazoo.models.outer_retina.fitting import CircuitStage
from retinazoo.models.outer_retina.light.eye import (
    matched_targets,
    peak_wavelengths,
)
from retinazoo.models.outer_retina.model import OuterRetinaModel
from retinazoo.models.outer_retina.settings import Settings
from retinazoo.results import Results
from retinazoo.settings import parse

_BLIND = 0.1  # a pigment that stays below this over the whole range sees none of it
_DIM = 0.5


class OuterRetina(OuterRetinaModel):
    name = "outer_retina"
    summary = (
        "Cones and horizontal cells, fitted to efficient or measured spectral tuning "
        "(Ramirez & Dickman 2022)."
    )
    data_type = Spectra
    criteria = ("fit/r2",)
    headline = ("fit/cost", "fit/r2")

    @classmethod
    def for_data(
        cls, settings: dict[str, Any], data: Spectra, load: Callable[[str], ZooModel]
    ) -> Self:
        parsed = parse(Settings, settings, "model")
        return cls(
            settings,
            peak_wavelengths(parsed, data),
            list(matched_targets(parsed.cones, data.targets)),
        )

    def start_from(self, donor: ZooModel) -> list[str]:
        """The first restart begins at the donor's weights."""
        assert isinstance(donor, OuterRetina)
        if donor.wiring.names != self.wiring.names:
            raise RetinazooError(
                f"init is wired differently: it has the weights {listed(donor.wiring.names)}. "
                "Leave out model= and the settings of the circuit, so that those of init are used."
            )
        self.restart_vectors[0] = donor.vector.detach()
        return []

    def check_data(self, data: Spectra) -> list[str]:
        wavelengths, targets = self.targets(data)
        warnings = list(data.warnings)
        strongest = self.eye(data, learned=False).pigments(wavelengths).amax(dim=0).tolist()
        span = f"from {wavelengths[0]:g} to {wavelengths[-1]:g} nm"
        for cone, peak, reach in zip(self.cones, self.peaks, strongest, strict=True):
            words = f"The {cone} pigment ({peak:.0f} nm) reaches {reach:.0%} of its peak {span}."
            if reach < _BLIND:
                raise RetinazooError(
                    f"{words} The ranges barely overlap: change model.cones or the data."
                )
            if reach < _DIM:
                warnings.append(words)
        if unfitted := [cone for i, cone in enumerate(self.cones) if i not in self.fitted]:
            warnings.append(f"{listed(unfitted)} has no target, and only feeds the circuit.")
        if not 0.1 <= (largest := float(targets.abs().max())) <= 10:
            warnings.append(
                f"The targets reach {largest:.3g}, and cone inputs about 1. Scale the targets, or "
                "add model.input_gains=true."
            )
        return warnings

    def stages(self, data: Spectra, seed: int) -> list[Stage]:
        return [CircuitStage(self, data, seed)]

    def evaluate(self, data: Spectra, seed: int) -> Results:
        return evaluation.evaluate(self, data)

    def describe_inputs(self) -> dict[str, Any]:
        return {
            "cones": self.cones,
            "peaks_nm": self.peaks.tolist(),
            "units": "cone inputs, as cone_inputs gives them; opsins are templates unless given",
            "output": "each cone's potential, after any second layer; dimensionless",
        }
