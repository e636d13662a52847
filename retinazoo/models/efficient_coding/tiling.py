"""Between the arrays that users hold and flat patches."""

import numpy as np
import torch
from jaxtyping import Int
from torch import Tensor

from retinazoo.errors import RetinazooError
from retinazoo.models.efficient_coding.patches import PatchShape


def public_axes(shape: PatchShape, height: int, width: int) -> tuple[int, ...]:
    """([frame,] height, width[, cone])"""
    return (shape.latencies,) * (shape.latencies > 1) + (height, width) + (3,) * shape.colour


def _tiles(length: int, size: int) -> Int[np.ndarray, "tile pixel"]:
    """The pixels of each tile along an axis. The last tile overlaps, to end at the edge."""
    return np.minimum(np.arange(0, length, size), length - size)[:, None] + np.arange(size)


def _windows(height: int, width: int, size: int) -> Int[np.ndarray, "row column size size"]:
    """The pixels of each tile, counted along the rows of the image."""
    rows, columns = _tiles(height, size), _tiles(width, size)
    return rows[:, None, :, None] * width + columns[None, :, None, :]


def to_patches(cones: Tensor, shape: PatchShape) -> Tensor:
    """(..., input) for patches, and (..., row, column, input) for larger images."""
    size, last = shape.size, cones.ndim - shape.colour
    height, width = cones.shape[last - 2 : last] if last >= 2 else (0, 0)
    axes = public_axes(shape, height, width)
    if cones.shape[-len(axes) :] != axes or min(height, width) < size:
        raise RetinazooError(
            f"The input has shape {tuple(cones.shape)}. It must end in "
            f"{public_axes(shape, size, size)}, or the same with a larger height and width."
        )
    # (image, latency, pixel, cone), with the newest frame first
    frames = cones.reshape(-1, shape.latencies, height * width, shape.axes[3]).flip(1)
    windows = torch.as_tensor(_windows(height, width, size), device=cones.device)
    tiles = frames[:, :, windows].movedim(1, 3)  # (image, row, column, latency, size, size, cone)
    grid = () if (height, width) == (size, size) else windows.shape[:2]
    return tiles.reshape(*cones.shape[: -len(axes)], *grid, shape.inputs)


def from_patches(patches: Tensor, shape: PatchShape, image_size: tuple[int, int] | None) -> Tensor:
    """The inverse of `to_patches`. Overlapping tiles are averaged."""
    size = shape.size
    height, width = (size, size) if image_size is None else map(int, image_size)
    windows = _windows(height, width, size)
    grid = () if (height, width) == (size, size) else windows.shape[:2]
    batch = tuple(patches.shape[: patches.ndim - 1 - len(grid)])
    if patches.shape[:-1] != batch + grid or min(height, width) < size:
        raise RetinazooError(
            f"Rates for tiles of shape {tuple(patches.shape[:-1])} do not come from an image of "
            f"{height} × {width} pixels. Give the size of the image that was encoded."
        )
    # (image, latency, each tile's pixels in turn, cone)
    tiles = patches.reshape(-1, *windows.shape[:2], *shape.axes).movedim(3, 1).flatten(2, 5)
    pixels = torch.as_tensor(windows.ravel(), device=patches.device)
    empty = tiles.new_zeros(*tiles.shape[:2], height * width, shape.axes[3])
    cover = tiles.new_tensor(np.bincount(windows.ravel()))[:, None]
    image = empty.index_add(2, pixels, tiles) / cover
    return image.flip(1).reshape(*batch, *public_axes(shape, height, width))
