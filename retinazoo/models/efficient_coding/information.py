"""The log-determinant objective (Karklin & Simoncelli 2011), with its gradient written out.

Near each input the rectifiers are taken as linear, with slopes G, and the input as Gaussian. Then

    I = ½ log det(G Wᵀ(C + σ_in²)W G + σ_out²) - ½ log det(σ_in² G WᵀW G + σ_out²),

averaged over inputs. Both terms are log det(1 + G FᵀF G) for some F, with G in units of σ_out.
"""

import math
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

Slopes = Float[Tensor, "sample neuron"]

_LEAST_SLOPE = 1e-4
_PRUNE = 1e-3  # in training, the signal-to-noise ratio below which a neuron counts as silent
_CHUNK = 2**18  # matrix entries worked on at once, to stay in the processor's cache
_FEWEST_TO_PRUNE = 100  # neurons; below it, picking out the active ones costs more than it saves


def information(
    signal: Float[Tensor, "input neuron"],
    noise: Float[Tensor, "input neuron"],
    slopes: Slopes,
    prune: float = 0.0,
) -> Tensor:
    """Bits, averaged over samples.

    Args:
        signal: (C + σ_in²)^½ W.
        noise: σ_in W.
        slopes: in units of σ_out.
        prune: in each sample, leave out neurons whose signal-to-noise ratio is at most this.
            At zero, only silent neurons go, and the result is exact.
    """
    active = (slopes * signal.norm(dim=0)).detach().square() > prune
    if len(active[0]) < _FEWEST_TO_PRUNE:
        active = torch.ones_like(active)
    terms = [mean_log_determinant(factor, slopes, active) for factor in (signal, noise)]
    return (terms[0] - terms[1]) / (2 * math.log(2))


def sampled_information(signal: Tensor, noise: Tensor, slopes: Slopes, samples: int) -> Tensor:
    """An estimate of `information` that takes determinants on the first `samples` only.

    Most of such an estimate's variance comes from which neurons happen to be active. The sum of
    what each neuron would carry alone shares that variance, and is cheap on all samples, so it
    serves as a control variate.
    """
    sampled = information(signal, noise, slopes[:samples], _PRUNE)
    if samples >= len(slopes):
        return sampled
    alone = _bits_alone(signal, noise, slopes).sum(dim=1)
    overlap = (sampled / alone[:samples].mean().clamp(min=1e-6)).detach()
    return sampled + overlap * (alone.mean() - alone[:samples].mean())


def _bits_alone(signal: Tensor, noise: Tensor, slopes: Slopes) -> Slopes:
    """What each neuron would carry if it were the only one."""
    squares = slopes.square()
    above, below = (1 + squares * factor.detach().square().sum(dim=0) for factor in (signal, noise))
    return (above / below).log2() / 2


def mean_log_determinant(factor: Tensor, slopes: Slopes, active: Tensor) -> Tensor:
    """log det(1 + G FᵀF G) over the `active` neurons of each sample, averaged over samples."""
    if active.sum(dim=1).float().mean() > 1.5 * len(factor):
        return _InputSpace.apply(factor, slopes * active)
    return _NeuronSpace.apply(factor, slopes, active)


def _cholesky(matrices: Tensor) -> Tensor:
    """NaN where it fails even in double precision, which stops the run as a non-finite loss."""
    factor, failed = torch.linalg.cholesky_ex(matrices)
    if failed.any():
        factor, failed = torch.linalg.cholesky_ex(matrices.cpu().double())
        factor = factor.masked_fill(failed[..., None, None] > 0, math.nan).to(matrices)
    return factor


class _NeuronSpace(torch.autograd.Function):
    """log det(1 + GAG) = log det(A + G⁻²) + 2 Σ log g, where A = FᵀF.

    With K = (A + G⁻²)⁻¹, the gradients are dA = K and dg = 2 diag(KA) / g. They are found in the
    forward pass, so no matrix is kept per sample.
    """

    @staticmethod
    def forward(ctx: Any, factor: Tensor, slopes: Tensor, active: Tensor) -> Tensor:
        gradients, gram = any(ctx.needs_input_grad), factor.T @ factor
        total = gram.new_zeros(())
        by_gram, by_slope = torch.zeros_like(gram), torch.zeros_like(slopes)

        def solve(block: Tensor, g: Tensor) -> tuple[Tensor, Tensor] | None:
            g = g.clamp(min=_LEAST_SLOPE)
            matrices = block.expand(len(g), -1, -1).clone()
            matrices.diagonal(dim1=1, dim2=2).add_(g**-2)
            lower = _cholesky(matrices)
            total.add_(2 * (lower.diagonal(dim1=1, dim2=2) * g).log().sum())
            if not gradients:
                return None
            inverse = torch.cholesky_inverse(lower).mT  # symmetric, and this way contiguous
            return inverse.sum(dim=0), 2 * (inverse * block).sum(dim=2) / g

        if active.all():
            size = max(_CHUNK // gram.numel(), 1)
            for g, out in zip(slopes.split(size), by_slope.split(size), strict=True):
                if found := solve(gram, g):
                    by_gram += found[0]
                    out.copy_(found[1])
        else:
            for g, out, kept in zip(slopes, by_slope, active, strict=True):
                index = kept.nonzero()[:, 0]
                entries = (index[:, None] * len(gram) + index).flatten()
                block = gram.flatten().index_select(0, entries).view(len(index), len(index))
                if found := solve(block, g[None, index]):
                    by_gram.view(-1).index_add_(0, entries, found[0].flatten())
                    out[index] = found[1][0]
        ctx.save_for_backward(factor, by_gram / len(slopes), by_slope / len(slopes))
        return total / len(slopes)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        factor, by_gram, by_slope = ctx.saved_tensors
        return factor @ (2 * gradient * by_gram), gradient * by_slope, None


class _InputSpace(torch.autograd.Function):
    """log det(1 + G FᵀF G) = log det(1 + F G² Fᵀ), which is smaller with many neurons."""

    @staticmethod
    def forward(ctx: Any, factor: Tensor, slopes: Tensor) -> Tensor:
        total = factor.new_zeros(())
        by_factor, by_slope = torch.zeros_like(factor), torch.zeros_like(slopes)
        size = max(_CHUNK // factor.numel(), 1)
        for g, out in zip(slopes.split(size), by_slope.split(size), strict=True):
            squares = g[:, None].square()
            matrices = (factor * squares) @ factor.T
            matrices.diagonal(dim1=1, dim2=2).add_(1)
            lower = _cholesky(matrices)
            total += 2 * lower.diagonal(dim1=1, dim2=2).log().sum()
            if any(ctx.needs_input_grad):
                solved = torch.cholesky_inverse(lower) @ factor
                by_factor += 2 * (solved * squares).sum(dim=0)
                out.copy_(2 * g * (solved * factor).sum(dim=1))
        ctx.save_for_backward(by_factor / len(slopes), by_slope / len(slopes))
        return total / len(slopes)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        by_factor, by_slope = ctx.saved_tensors
        return gradient * by_factor, gradient * by_slope


def gain_from_swapping(signal: Tensor, noise: Tensor, slopes: Slopes, others: Slopes) -> Slopes:
    """The exact change in bits if one neuron alone took its slope from `others`.

    A determinant is linear in each g², so its gradient gives the change for any g.
    """
    slopes = slopes.detach().clamp(min=10 * _LEAST_SLOPE).requires_grad_()
    changes = []
    for factor in signal, noise:
        with torch.enable_grad():
            value = mean_log_determinant(factor.detach(), slopes, slopes > 0)
        per_square = torch.autograd.grad(value, slopes)[0] * len(slopes) / (2 * slopes.detach())
        changes.append((1 + (others**2 - slopes.detach() ** 2) * per_square).clamp(min=1e-6).log())
    return (changes[0] - changes[1]) / (2 * math.log(2))


def sampled_gain_from_swapping(
    signal: Tensor, noise: Tensor, slopes: Slopes, others: Slopes, samples: int
) -> Slopes:
    """`gain_from_swapping` on the first `samples`, with the same mean and far less variance.

    The neuron's own change is cheap on all samples, and is regressed out.
    """
    gains = gain_from_swapping(signal, noise, slopes[:samples], others[:samples])
    alone = _bits_alone(signal, noise, others) - _bits_alone(signal, noise, slopes)
    control = (alone - alone.mean(dim=0))[:samples]
    centred = control - control.mean(dim=0)
    return gains - control * (centred * gains).sum(dim=0) / (centred.square().sum(dim=0) + 1e-12)
