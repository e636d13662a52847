"""What a set of tuning curves sees: variance captured, zero crossings, and the Maxwell triangle."""

import numpy as np
from jaxtyping import Float
from scipy.spatial import ConvexHull, QhullError

TRIANGLE = np.array([[1, 0], [0.5, np.sqrt(3) / 2], [0, 0]])
"""The corners of the Maxwell triangle, one per cone."""
_VISIBLE = 1e-3  # of the largest summed catch; a dimmer light has no colour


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
