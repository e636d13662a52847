"""Turns a caller's values into checked arrays, names and durations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from retinazoo.errors import RetinazooError, listed


def numeric(values: ArrayLike, what: str) -> np.ndarray:
    """`values` as a non-empty array of finite real numbers."""
    if getattr(values, "requires_grad", False):
        raise RetinazooError(
            f"{what} is a tensor that needs gradients, and this works on NumPy arrays. Call "
            ".detach() on it, or use the model's method for tensors (see docs/pytorch.md)."
        )
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise RetinazooError(f"{what} must be a rectangular array: {error}") from None
    if array.dtype.kind not in "biuf":
        raise RetinazooError(f"{what} must hold real numbers, not {array.dtype} values.")
    if array.size == 0:
        raise RetinazooError(f"{what} is empty: its shape is {array.shape}.")
    if array.dtype.kind == "f" and not np.isfinite([array.min(), array.max()]).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        raise RetinazooError(
            f"{what} holds NaN or infinite values, the first at index {where}. "
            "Remove or fill those entries."
        )
    return array


def ending_in(values: ArrayLike, what: str, *sizes: int) -> np.ndarray:
    """`values` as floats, whose last axes must have these sizes."""
    array = numeric(values, what).astype(float)
    if array.shape[-len(sizes) :] != sizes:
        raise RetinazooError(f"{what} has shape {array.shape}, which must end in {listed(sizes)}.")
    return array


def cell_name(name: object) -> str:
    """
    >>> cell_name(6.0), cell_name(b"a")
    ('6', 'a')
    """
    if isinstance(name, bytes):
        return name.decode(errors="replace")
    return str(int(name) if isinstance(name, float) and name.is_integer() else name)


def seconds(value: Any, what: str) -> float:
    array = numeric(value, what)
    if array.size != 1 or array.item() <= 0:
        raise RetinazooError(f"{what} must be one positive number of seconds, not {value}.")
    return float(array.item())
