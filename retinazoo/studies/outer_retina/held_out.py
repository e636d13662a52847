"""How well a circuit predicts its targets at wavelengths that it was not fitted to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float

from retinazoo.analysis.scores import standard_error
from retinazoo.data.spectra import Spectra
from retinazoo.models.base import to_numpy
from retinazoo.models.outer_retina.fitting import held_out_responses
from retinazoo.models.outer_retina.model import OuterRetinaModel


@dataclass(frozen=True)
class BandErrors:
    """The squared error in each band, summed over its wavelengths and the cones."""

    circuit: Float[np.ndarray, " band"]
    flat: Float[np.ndarray, " band"]
    """That of each target's mean in the other bands."""

    def excess_over(self, other: "BandErrors") -> tuple[float, float]:
        """The difference in cost, and its standard error over bands."""
        differences = self.circuit - other.circuit
        return float(differences.sum()), len(differences) * standard_error(differences)


def band_errors(
    model: OuterRetinaModel,
    data: Spectra,
    count: int,
    seed: int,
    progress: Callable[[int, str], None] = lambda *_: None,
) -> BandErrors:
    """A band is a run of wavelengths, since on a fine grid a lone one is like its neighbours."""
    targets = to_numpy(model.targets(data)[1])
    count = min(count, len(targets))
    bands = np.arange(len(targets)) * count // len(targets)
    predicted = to_numpy(held_out_responses(model, data, torch.from_numpy(bands), seed, progress))
    means = np.array([targets[bands != band].mean(axis=0) for band in range(count)])
    circuit, flat = (
        np.bincount(bands, np.square(x - targets).sum(axis=1)) for x in (predicted, means[bands])
    )
    return BandErrors(circuit, flat)
