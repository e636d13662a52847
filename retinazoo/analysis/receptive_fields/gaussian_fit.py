"""The elliptical Gaussian that best describes a receptive field."""

import numpy as np
from jaxtyping import Float
from scipy.optimize import minimize

_SMALLEST_SD = 0.35  # pixels; a narrower Gaussian is a single pixel all the same


def gaussian(
    shape: tuple[int, ...], centre: np.ndarray, covariance: np.ndarray
) -> Float[np.ndarray, "height width"]:
    """With a peak of 1. `centre` is (row, column)."""
    offsets = np.moveaxis(np.indices(shape), 0, -1) - centre
    return np.exp(-((offsets @ np.linalg.inv(covariance)) * offsets).sum(axis=2) / 2)


def fit_gaussian(
    image: Float[np.ndarray, "height width"],
    centre: np.ndarray,
    sd: float,
    stimulus_covariance: Float[np.ndarray, "pixel pixel"] | None = None,
) -> tuple[Float[np.ndarray, " 2"], Float[np.ndarray, "2 2"]]:
    """The centre and covariance of the least-squares Gaussian, searched from `centre` and `sd`.

    If `image` is a spike-triggered average, the stimulus's covariance undoes its blur: the result
    is then the Gaussian filter whose output best predicts the spikes.
    """
    pixels = np.indices(image.shape).reshape(2, -1)
    target = image.ravel() / (np.linalg.norm(image) or 1.0)
    if stimulus_covariance is not None:
        stimulus_covariance = stimulus_covariance / (stimulus_covariance.diagonal().mean() or 1.0)

    def unexplained(values: np.ndarray) -> tuple[float, np.ndarray]:
        """Less the log of the variance explained, and its gradient."""
        row, column, log_down, log_across, shear = values
        down, across = np.exp([-log_down, -log_across])
        v = (pixels[0] - row) * down
        plain = (pixels[1] - column) * across
        u = plain - shear * v
        weights = np.exp(-(u**2 + v**2) / 2)
        spread = weights if stimulus_covariance is None else stimulus_covariance @ weights
        match, power = weights @ target, weights @ spread + 1e-12
        explained = match**2 + 1e-12
        by_exponent = 2 * (spread / power - match * target / explained) * weights
        along_v = v - shear * u
        slopes = np.stack([along_v * down, u * across, along_v * v, u * plain, u * v])
        return np.log(power / explained), slopes @ by_exponent

    sds = [(np.log(_SMALLEST_SD), np.log(max(size / 2, 0.5))) for size in image.shape]
    bounds = np.array([*((0, size - 1) for size in image.shape), *sds, (-1, 1)])
    start = np.clip([*centre, np.log(sd), np.log(sd), 0], *bounds.T)
    options = {"ftol": 1e-6, "maxiter": 60}
    best = minimize(unexplained, start, jac=True, bounds=bounds, options=options).x
    down, across = np.exp(best[2:4])
    root = np.array([[down, 0], [best[4] * across * (min(image.shape) > 1), across]])
    return best[:2], root @ root.T
