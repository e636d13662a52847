"""Temporal bases and the spatial Laplacian."""

import numpy as np
from jaxtyping import Float


def raised_cosines(
    first_peak: float, last_peak: float, stretch: float, count: int, length: int
) -> Float[np.ndarray, "lag function"]:
    """Raised cosines of height 1, evenly spaced in log(lag + stretch) (Pillow et al. 2008).

    All arguments but `count` are in bins, and lags run from 0 to `length` - 1. Each function spans
    four peak spacings. If there are no more lags than functions, each lag gets its own.

    >>> raised_cosines(0, 15, 5, 4, 25)[[0, 15]].round(2)
    array([[1. , 0.5, 0. , 0. ],
           [0. , 0. , 0.5, 1. ]])
    """
    if length <= count:
        return np.eye(length)
    first, last = np.log([first_peak + stretch, last_peak + stretch])
    spacing = (last - first) / max(count - 1, 1)
    distance = np.log(np.arange(length) + stretch)[:, None] - np.linspace(first, last, count)
    basis = (1 + np.cos(np.clip(distance * np.pi / (2 * spacing), -np.pi, np.pi))) / 2
    return basis[:, basis.max(axis=0) > 1e-6]


def laplacian(height: int, width: int) -> Float[np.ndarray, "pixel pixel"]:
    """The five-point Laplacian with reflecting edges, so that a flat image gives zero."""

    def along(size: int) -> np.ndarray:
        difference = np.diff(np.eye(size), axis=0)
        return -difference.T @ difference

    return np.kron(along(height), np.eye(width)) + np.kron(np.eye(height), along(width))
