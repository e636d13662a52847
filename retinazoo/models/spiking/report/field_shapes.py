"""A receptive field as something to draw, in the frame's pixels. Pixel centres are whole."""

import math

import numpy as np
from jaxtyping import Float

from retinazoo.analysis.receptive_fields.fields import Fields

Edges = tuple[float, float]

_LONGEST_SIDE = 40  # map pixels
_REACH = 4  # SDs
_TURN = np.linspace(0, 2 * np.pi, 33)


def outline(fields: Fields, cell: int) -> Float[np.ndarray, "2 point"]:
    """x and y of the ellipse at 1 SD of the fitted Gaussian."""
    variances, axes = np.linalg.eigh(fields.covariances[cell])
    offsets = axes * np.sqrt(variances.clip(0)) @ [np.cos(_TURN), np.sin(_TURN)]
    return (fields.centres[cell][:, None] + offsets)[::-1]


def profile(fields: Fields, cell: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions and weights of a field on a line of pixels."""
    weights = fields.maps[cell].ravel()
    start = fields.corners[cell, np.argmax(fields.frame_shape)] - 0.5
    return start + (np.arange(len(weights)) + 0.5) * fields.pool, weights


def cropped_map(fields: Fields, cell: int) -> tuple[np.ndarray, Edges, Edges]:
    """A map with its x and y edges. A large one is cut to its field, and coarsened if need be."""
    values, edges = fields.maps[cell], []
    for axis in 0, 1:
        corner, length = fields.corners[cell, axis], values.shape[axis]
        pixel = min(fields.pool, fields.frame_shape[axis])
        first, span = 0, length
        if length > _LONGEST_SIDE and fields.clear[cell]:
            deviation = np.sqrt(fields.covariances[cell, axis, axis]) / pixel
            span = int(np.clip(2 * _REACH * deviation, _LONGEST_SIDE, length))
            middle = (fields.centres[cell, axis] - corner + 0.5) / pixel
            first = int(np.clip(middle - span / 2, 0, length - span))
        block = math.ceil(span / _LONGEST_SIDE)
        span -= span % block
        kept = np.moveaxis(values, axis, 0)[first : first + span]
        values = np.moveaxis(kept.reshape(span // block, block, -1).mean(axis=1), 0, axis)
        start = float(corner + first * pixel - 0.5)
        edges.append((start, start + span * pixel))
    return values, edges[1], edges[0]
