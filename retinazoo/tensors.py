"""Tensors that users pass in, and the precision and the device of the sums made from them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor

from retinazoo.errors import RetinazooError, listed
from retinazoo.input_checks import numeric


def tensor_like(values: Any, like: Tensor, what: str, *last_sizes: int) -> Tensor:
    """A caller's tensor or array, with the dtype and the device of `like`. It keeps its gradient.

    Its last axes must have `last_sizes`.
    """
    if not isinstance(values, Tensor):
        values = torch.from_numpy(np.array(numeric(values, what), dtype=np.float64))
    if values.is_complex() or values.numel() == 0:
        raise RetinazooError(f"{what} must hold real numbers, and at least one.")
    if last_sizes and values.shape[-len(last_sizes) :] != last_sizes:
        raise RetinazooError(
            f"{what} has shape {tuple(values.shape)}, which must end in {listed(last_sizes)}."
        )
    return moved_like(values, like)


def moved_like(values: Tensor, like: Tensor) -> Tensor:
    """`values.to(like)`, by a way on which no float64 passes through a device that lacks it."""
    if like.dtype == torch.float64:
        return values.to(like.device).double()
    return values.to(like.dtype).to(like.device)


def has_doubles(device: torch.device) -> bool:
    """Apple's GPUs have no float64."""
    return device.type != "mps"


def device_for_doubles(device: torch.device) -> torch.device:
    return device if has_doubles(device) else torch.device("cpu")


def doubled(values: Tensor) -> Tensor:
    """In double precision: where it is, or on the CPU if its device has none."""
    return values.to(device_for_doubles(values.device)).double()


def full_precision(like: Tensor) -> AbstractContextManager[Any]:
    """Switch off autocast on the device of `like`."""
    kind = like.device.type
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        return torch.autocast(kind, enabled=False)
    return nullcontext()


def is_transformed() -> bool:
    """Whether this runs inside `torch.func`, whose tensors have no memory for NumPy to share."""
    return torch._C._are_functorch_transforms_active()
