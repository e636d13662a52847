"""A circuit's spectral tuning at the wavelengths of a data set."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float

from retinazoo.data.spectra import Spectra, Tuning
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.model import OuterRetinaModel


@dataclass(frozen=True)
class Responses:
    """A model's tuning at the data's wavelengths."""

    cones: list[str]
    wavelengths: Float[np.ndarray, " wavelength"]
    inputs: Float[np.ndarray, "wavelength cone"]
    outputs: Float[np.ndarray, "wavelength cone"]
    targets: dict[int, Float[np.ndarray, " wavelength"]]
    measured: Tuning | None


@torch.no_grad()
def responses(model: OuterRetinaModel, data: Spectra) -> Responses:
    wavelengths, targets = model.targets(data)
    inputs = model.eye(data).narrow_band_inputs(wavelengths)
    by_cone = dict(zip(model.fitted, to_numpy(targets.T), strict=True))
    outputs = to_numpy(model(inputs))
    return Responses(
        model.cones, to_numpy(wavelengths), to_numpy(inputs), outputs, by_cone, data.tuning
    )


def fine_grid(data: Spectra) -> np.ndarray:
    """Every nanometre of the data's range."""
    low, high = data.targets.span
    return np.linspace(low, high, round(high - low) + 1)
