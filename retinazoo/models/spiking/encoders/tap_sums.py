"""Weighted sums of shifted runs of numbers: the one operation behind the local encoders.

With time as the last axis, a filter in time, a kernel in space and a cell's readout all add up a
few runs of consecutive values. PyTorch's convolutions are slow for such thin layers, and have no
form for a window per cell, so on a CPU these sums and their gradients are compiled loops.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from retinazoo.models.spiking.encoders.tap_loops import correlate, gather, scatter
from retinazoo.tensors import is_transformed
from retinazoo.threads import in_shares


@dataclass(frozen=True)
class Taps:
    """Row i of the result adds, for each k, the run that begins at `starts[i] + offsets[k]`.

    It uses the row `kernels[i]` of the weights, and each run has `length` values.
    """

    starts: Int[np.ndarray, " row"]
    offsets: Int[np.ndarray, " tap"]
    kernels: Int[np.ndarray, " row"]
    length: int

    @property
    def indices(self) -> tuple[np.ndarray, ...]:
        """Unsigned, so that the loops need no check for negative indices."""
        arrays = np.arange(len(self.starts)), self.starts, self.offsets, self.kernels
        return tuple(x.astype(np.uint64) for x in arrays)


def tap_sums(
    source: Float[Tensor, "batch ..."], weights: Float[Tensor, "kernel tap"], taps: Taps
) -> Float[Tensor, "batch row time"]:
    """Positions count through each flattened item of `source`."""
    source, weights = source.flatten(1).contiguous(), weights.contiguous()
    if taps.starts.max() + taps.offsets.max() + taps.length > source.shape[1]:
        raise IndexError("A window reaches beyond its source.")
    if min(taps.starts.min(), taps.offsets.min()) < 0:
        raise IndexError("A window begins before its source.")
    if is_compiled_for(source, weights):
        return _TapSums.apply(source, weights, taps)
    return plain_tap_sums(source, weights, taps)


def is_compiled_for(*tensors: Tensor) -> bool:
    kinds = {(x.device.type, x.dtype) for x in tensors}
    usual = kinds in ({("cpu", torch.float32)}, {("cpu", torch.float64)})
    return usual and not is_transformed()


def plain_tap_sums(source: Tensor, weights: Tensor, taps: Taps) -> Tensor:
    """The same in PyTorch's own operations, for any device."""
    runs = source.unfold(1, taps.length, 1)
    starts, kernels = (
        torch.as_tensor(x, device=source.device) for x in (taps.starts, taps.kernels)
    )
    total = source.new_zeros(len(source), len(starts), taps.length)
    for offset, weight in zip(taps.offsets.tolist(), weights[kernels].T, strict=True):
        total = total + runs[:, starts + offset] * weight[:, None]
    return total


def differentiable_gradients(
    plain: Callable[..., Tensor], inputs: Sequence[Tensor], gradient: Tensor
) -> list[Tensor | None]:
    """The backward pass of a compiled function, from its `plain` form, for second derivatives."""
    inputs = [x.view_as(x) for x in inputs]  # so that one input's gradient skips the others' paths
    wanted = [x for x in inputs if x.requires_grad]
    found = iter(torch.autograd.grad(plain(*inputs), wanted, gradient, create_graph=True))
    return [next(found) if x.requires_grad else None for x in inputs]


class _TapSums(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, source: Tensor, weights: Tensor, taps: Taps) -> Tensor:
        ctx.save_for_backward(source, weights)
        ctx.save_for_forward(source, weights)
        ctx.taps, indices = taps, taps.indices
        values, factors = source.detach().numpy(), weights.detach().numpy()
        # NumPy asks for huge pages, which makes a large new array far cheaper to touch.
        out = np.empty((len(source), len(taps.starts), taps.length), values.dtype)

        def work(start: int, stop: int) -> None:
            for item in range(start, stop):
                gather(values[item], factors, *indices, out[item])

        in_shares(work, len(source), torch.get_num_threads())
        return torch.from_numpy(out)

    @staticmethod
    def jvp(ctx: Any, by_source: Tensor, by_weights: Tensor, _: None) -> Tensor:
        source, weights = ctx.saved_tensors
        return tap_sums(by_source, weights, ctx.taps) + tap_sums(source, by_weights, ctx.taps)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        if torch.is_grad_enabled():
            plain = partial(plain_tap_sums, taps=ctx.taps)
            return *differentiable_gradients(plain, ctx.saved_tensors, gradient), None
        indices = ctx.taps.indices
        values, factors = (x.detach().numpy() for x in ctx.saved_tensors)
        signal = gradient.contiguous().numpy()
        by_source = np.empty_like(values) if ctx.needs_input_grad[0] else None
        by_weights = (
            np.zeros((len(values), *factors.shape), factors.dtype)
            if ctx.needs_input_grad[1]
            else None
        )

        def work(start: int, stop: int) -> None:
            for item in range(start, stop):
                if by_source is not None:
                    scatter(signal[item], factors, *indices, by_source[item])
                if by_weights is not None:
                    correlate(values[item], signal[item], *indices, by_weights[item])

        in_shares(work, len(values), torch.get_num_threads())
        return (
            None if by_source is None else torch.from_numpy(by_source),
            None if by_weights is None else torch.from_numpy(by_weights.sum(axis=0)),
            None,
        )


def filter_in_time(
    signals: Float[Tensor, "batch signal time"],
    filters: Float[Tensor, "filter lag"],
    which_signal: np.ndarray,
    which_filter: np.ndarray,
) -> Float[Tensor, "batch row time"]:
    """Each row is one signal through one causal filter. The first `lag` - 1 times are context."""
    times, lags = signals.shape[2], filters.shape[1]
    taps = Taps(which_signal * times, np.arange(lags)[::-1], which_filter, times - lags + 1)
    return tap_sums(signals, filters, taps)


def sum_windows(
    maps: Float[Tensor, "batch channel height width time"],
    weights: Float[Tensor, "kernel rows columns"],
    places: tuple[np.ndarray, ...],
    which_kernel: np.ndarray,
) -> Float[Tensor, "batch row time"]:
    """Each row weighs the window that begins at one (channel, top, left) of `places`."""
    _, _, height, width, times = maps.shape
    channel, top, left = places
    down, across = np.indices(weights.shape[1:]).reshape(2, -1)
    starts = ((channel * height + top) * width + left) * times
    taps = Taps(starts, (down * width + across) * times, which_kernel, times)
    return tap_sums(maps, weights.flatten(1), taps)


def convolve(
    features: Float[Tensor, "batch channel height width time"],
    kernels: Float[Tensor, "kernel rows columns"],
    channels: np.ndarray,
) -> Float[Tensor, "batch kernel height width time"]:
    """Each kernel over its one of `channels`, wherever it fits whole."""
    rows, columns = (features.shape[2 + axis] - kernels.shape[1 + axis] + 1 for axis in (0, 1))
    shape = len(kernels), rows, columns
    kernel, top, left = np.indices(shape).reshape(3, -1)
    return sum_windows(features, kernels, (channels[kernel], top, left), kernel).unflatten(1, shape)


def padded(frames: Float[Tensor, "... height width time"], rows: int, columns: int) -> Tensor:
    """With this many more rows and columns of zeros, shared between the two sides."""
    sides = 0, 0, columns // 2, columns - columns // 2, rows // 2, rows - rows // 2
    return torch.nn.functional.pad(frames, sides)
