"""Weighted sums of shifted runs of numbers: the one operation behind the local encoders.

With time as the last axis, a filter in time, a kernel in space and a cell's readout all add up a
few runs of consecutive values. PyTorch's convolutions are slow for such thin layers, and have no
form for a window per cell, so on a CPU these sums and their gradients are compiled loops.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from numba import njit, uint64
from torch import Tensor
from torch.autograd.function import once_differentiable

from retinazoo.threads import in_shares

_compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})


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
        return tuple(x.astype(np.uint64) for x in (self.starts, self.offsets, self.kernels))


def tap_sums(
    source: Float[Tensor, "batch ..."], weights: Float[Tensor, "kernel tap"], taps: Taps
) -> Float[Tensor, "batch row time"]:
    """Positions count through each flattened item of `source`."""
    source, weights = source.flatten(1).contiguous(), weights.contiguous()
    if taps.starts.max() + taps.offsets.max() + taps.length > source.shape[1]:
        raise IndexError("A window reaches beyond its source.")
    if min(taps.starts.min(), taps.offsets.min()) < 0:
        raise IndexError("A window begins before its source.")
    compiled = source.dtype == weights.dtype and source.dtype in (torch.float32, torch.float64)
    if source.device.type == "cpu" and compiled:
        return _TapSums.apply(source, weights, taps)
    return plain_tap_sums(source, weights, taps)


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


class _TapSums(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, source: Tensor, weights: Tensor, taps: Taps) -> Tensor:
        ctx.save_for_backward(source, weights)
        ctx.indices = indices = taps.indices
        result = source.new_empty(len(source), len(taps.starts), taps.length)
        values, factors, out = source.detach().numpy(), weights.detach().numpy(), result.numpy()

        def work(start: int, stop: int) -> None:
            for item in range(start, stop):
                _gather(values[item], factors, *indices, out[item])

        in_shares(work, len(source), torch.get_num_threads())
        return result

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor | None, None]:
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
                    _scatter(signal[item], factors, *ctx.indices, by_source[item])
                if by_weights is not None:
                    _correlate(values[item], signal[item], *ctx.indices, by_weights[item])

        in_shares(work, len(values), torch.get_num_threads())
        return (
            None if by_source is None else torch.from_numpy(by_source),
            None if by_weights is None else torch.from_numpy(by_weights.sum(axis=0)),
            None,
        )


@_compiled
def _gather(
    source: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    kernels: np.ndarray,
    out: np.ndarray,
) -> None:
    """Five taps share each pass over a row, which spares most of its loads and stores."""
    length, grouped = uint64(out.shape[1]), len(offsets) - len(offsets) % 5
    for row in range(len(starts)):
        start, kernel = starts[row], kernels[row]
        for t in range(length):
            out[row, t] = 0
        for k in range(0, grouped, 5):
            a, b, c = start + offsets[k], start + offsets[k + 1], start + offsets[k + 2]
            d, e = start + offsets[k + 3], start + offsets[k + 4]
            wa, wb, wc = weights[kernel, k], weights[kernel, k + 1], weights[kernel, k + 2]
            wd, we = weights[kernel, k + 3], weights[kernel, k + 4]
            for t in range(length):
                first = wa * source[a + t] + wb * source[b + t] + wc * source[c + t]
                out[row, t] += first + wd * source[d + t] + we * source[e + t]
        for k in range(grouped, len(offsets)):
            a, wa = start + offsets[k], weights[kernel, k]
            for t in range(length):
                out[row, t] += wa * source[a + t]


@_compiled
def _scatter(
    signal: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    kernels: np.ndarray,
    out: np.ndarray,
) -> None:
    """The gradient with respect to the source."""
    out[:] = 0
    length = uint64(signal.shape[1])
    for row in range(len(starts)):
        for k in range(len(offsets)):
            a, weight = starts[row] + offsets[k], weights[kernels[row], k]
            for t in range(length):
                out[a + t] += weight * signal[row, t]


@_compiled
def _correlate(
    source: np.ndarray,
    signal: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    kernels: np.ndarray,
    out: np.ndarray,
) -> None:
    """The gradient with respect to the weights, added to `out`."""
    length, grouped = uint64(signal.shape[1]), len(offsets) - len(offsets) % 5
    zero = source.dtype.type(0)
    for row in range(len(starts)):
        start, kernel = starts[row], kernels[row]
        for k in range(0, grouped, 5):
            a, b, c = start + offsets[k], start + offsets[k + 1], start + offsets[k + 2]
            d, e = start + offsets[k + 3], start + offsets[k + 4]
            sa = sb = sc = sd = se = zero
            for t in range(length):
                value = signal[row, t]
                sa += value * source[a + t]
                sb += value * source[b + t]
                sc += value * source[c + t]
                sd += value * source[d + t]
                se += value * source[e + t]
            for tap, total in enumerate((sa, sb, sc, sd, se)):
                out[kernel, k + tap] += total
        for k in range(grouped, len(offsets)):
            a, sa = start + offsets[k], zero
            for t in range(length):
                sa += signal[row, t] * source[a + t]
            out[kernel, k] += sa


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
