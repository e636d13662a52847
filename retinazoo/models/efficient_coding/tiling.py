"""Between the arrays that users hold and flat patches."""

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from retinazoo.data.input_checks import numeric
from retinazoo.errors import RetinazooError
from retinazoo.models.efficient_coding.patches import PatchShape


def public_axes(shape: PatchShape, height: int, width: int) -> tuple[int, ...]:
    """([frame,] height, width[, cone])"""
    return (shape.latencies,) * (shape.latencies > 1) + (height, width) + (3,) * shape.colour


def _tiles(length: int, size: int) -> Float[np.ndarray, "tile pixel"]:
    """The pixels of each tile along an axis. The last tile overlaps, to end at the edge."""
    return np.minimum(np.arange(0, length, size), length - size)[:, None] + np.arange(size)


def to_patches(cones: ArrayLike, shape: PatchShape) -> np.ndarray:
    """(..., input) for patches, and (..., row, column, input) for larger images."""
    values, size = numeric(cones, "The input"), shape.size
    if values.dtype.kind != "f" or np.abs(values).max() > 5:
        raise RetinazooError(
            "encode takes cone responses, as floats from 0 to 1. "
            "Convert a picture with model.cone_responses(picture)."
        )
    last = values.ndim - shape.colour
    height, width = values.shape[last - 2 : last] if last >= 2 else (0, 0)
    axes = public_axes(shape, height, width)
    if values.shape[-len(axes) :] != axes or min(height, width) < size:
        raise RetinazooError(
            f"The input has shape {values.shape}. It must end in "
            f"{public_axes(shape, size, size)}, or the same with a larger height and width."
        )
    batch = values.shape[: -len(axes)]
    frames = values.reshape(-1, shape.latencies, height, width, shape.axes[3])[:, ::-1]
    rows, columns = _tiles(height, size), _tiles(width, size)
    tiles = frames[:, :, rows[:, None, :, None], columns[None, :, None, :]]
    grid = () if (height, width) == (size, size) else (len(rows), len(columns))
    return np.moveaxis(tiles, 1, 3).reshape(*batch, *grid, shape.inputs)


def from_patches(
    patches: np.ndarray, shape: PatchShape, image_size: tuple[int, int] | None
) -> np.ndarray:
    """The inverse of `to_patches`. Overlapping tiles are averaged."""
    size = shape.size
    height, width = (size, size) if image_size is None else image_size
    rows, columns = _tiles(height, size), _tiles(width, size)
    grid = () if (height, width) == (size, size) else (len(rows), len(columns))
    batch = patches.shape[: patches.ndim - 1 - len(grid)]
    if patches.shape[:-1] != batch + grid or min(height, width) < size:
        raise RetinazooError(
            f"Rates for tiles of shape {patches.shape[:-1]} do not come from an image of "
            f"{height} × {width} pixels. Give the size of the image that was encoded."
        )
    tiles = patches.reshape(-1, len(rows), len(columns), *shape.axes)
    image = np.zeros((len(tiles), shape.latencies, height, width, shape.axes[3]))
    cover = np.zeros((height, width, 1))
    for i, top in enumerate(rows[:, 0]):
        for j, left in enumerate(columns[:, 0]):
            image[:, :, top : top + size, left : left + size] += tiles[:, i, j]
            cover[top : top + size, left : left + size] += 1
    return (image / cover)[:, ::-1].reshape(*batch, *public_axes(shape, height, width)).copy()
