"""Principal components of spectra."""

from typing import Literal

import numpy as np
from jaxtyping import Float

from retinazoo.analysis.scores import ratio

ZScore = Literal["none", "spectrum", "wavelength"]


def standardised(spectra: Float[np.ndarray, "wavelength spectrum"], zscore: ZScore) -> np.ndarray:
    """The spectra after z-scoring, less their mean spectrum."""
    if zscore != "none":
        axis = 0 if zscore == "spectrum" else 1
        centred = spectra - spectra.mean(axis=axis, keepdims=True)
        varies = np.ptp(spectra, axis=axis, keepdims=True) > 0
        spectra = np.nan_to_num(ratio(centred, varies * centred.std(axis=axis, keepdims=True)))
    return spectra - spectra.mean(axis=1, keepdims=True)


def principal_components(
    centred: Float[np.ndarray, "wavelength spectrum"],
) -> tuple[Float[np.ndarray, "wavelength component"], Float[np.ndarray, " component"]]:
    """All components along which the spectra vary, and each one's share of the variance.

    A component has a largest magnitude of 1. It is positive at the shortest wavelength where its
    magnitude reaches ¼, which is how Ramirez & Dickman 2022 draw theirs.
    """
    axes, values, _ = np.linalg.svd(centred, full_matrices=False)
    kept = values > 1e-9 * values[0]
    axes = axes[:, kept] / np.abs(axes[:, kept]).max(axis=0)
    first = (np.abs(axes) >= 0.25).argmax(axis=0)
    return axes * np.sign(axes[first, range(len(first))]), ratio(values**2, sum(values**2))[kept]
