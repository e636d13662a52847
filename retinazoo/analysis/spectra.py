"""Principal components of spectra, zero crossings, and the Maxwell triangle."""

from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy.spatial import ConvexHull, QhullError

from retinazoo.analysis.scores import ratio

ZScore = Literal["none", "spectrum", "wavelength"]

TRIANGLE = np.array([[1, 0], [0.5, np.sqrt(3) / 2], [0, 0]])
"""The corners of the Maxwell triangle, one per cone."""
_VISIBLE = 1e-3  # of the largest summed catch; a dimmer light has no colour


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


def captured_variance(centred: np.ndarray, tuning: Float[np.ndarray, "wavelength cone"]) -> float:
    """The share of the spectra's variance that lies in the span of the tuning curves."""
    fitted = tuning @ np.linalg.lstsq(tuning, centred)[0]
    return float(np.sum(fitted**2) / np.sum(centred**2))


def zero_crossings(wavelengths: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Where the curve changes sign, by linear interpolation.

    >>> zero_crossings(np.array([400, 500, 600, 700]), np.array([1.0, -3, 0, -1])).tolist()
    [425.0]
    """
    x, y = wavelengths[curve != 0], curve[curve != 0]
    at = np.flatnonzero(np.diff(np.sign(y)))
    return x[at] - y[at] * np.diff(x)[at] / np.diff(y)[at]


def chromaticity(catches: Float[np.ndarray, "light 3"]) -> Float[np.ndarray, "visible 2"]:
    """The place in the Maxwell triangle of each light that is bright enough to have one."""
    catches = catches.clip(min=0)
    total = catches.sum(axis=1)
    visible = total > _VISIBLE * total.max()
    return catches[visible] / total[visible, None] @ TRIANGLE


def locus_area(sensitivities: Float[np.ndarray, "wavelength 3"]) -> float:
    """The share of the triangle that mixtures of monochromatic lights reach."""
    try:
        return ConvexHull(chromaticity(sensitivities)).volume / (np.sqrt(3) / 4)
    except (QhullError, ValueError):  # they lie on a line
        return 0.0
