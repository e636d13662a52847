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
_WEAK = 0.5  # a signal-to-noise ratio
_CHUNK = 2**18  # matrix entries worked on at once, to stay in the processor's cache
_CROSSOVER = 1.5  # neurons per input, above which determinants are taken in input space
_FEWEST_TO_PRUNE = 100  # neurons; below it, picking out the active ones costs more than it saves


def information(
    signal: Float[Tensor, "input neuron"], noise: Float[Tensor, "input neuron"], slopes: Slopes
) -> Tensor:
    """Bits, averaged over samples.

    Args:
        signal: (C + σ_in²)^½ W.
        noise: σ_in W.
        slopes: in units of σ_out.
    """
    active = slopes > 0
    in_input_space = active.sum(dim=1).float().mean() > _CROSSOVER * len(signal)
    if in_input_space or len(active[0]) < _FEWEST_TO_PRUNE or active.all():
        difference = mean_log_determinant(signal, slopes) - mean_log_determinant(noise, slopes)
    else:
        difference = _ActiveNeurons.apply(torch.stack([signal, noise]), slopes, active)
    return difference / (2 * math.log(2))


def sampled_information(signal: Tensor, noise: Tensor, slopes: Slopes, samples: int) -> Tensor:
    """An estimate of `information` that takes determinants on the first `samples` only.

    Most of such an estimate's variance comes from which neurons happen to be active. The sum of
    what each neuron would carry alone shares that variance, and is cheap on all samples, so it
    serves as a control variate. In a large population it also stands in for the weakest responses,
    which the determinants then leave out.
    """
    if samples >= len(slopes):
        return information(signal, noise, slopes)
    strong = (slopes[:samples] * signal.norm(dim=0)).square() > _WEAK
    strong |= slopes.shape[1] < _FEWEST_TO_PRUNE
    sampled = information(signal, noise, slopes[:samples] * strong)
    alone = _bits_alone(signal, noise, slopes)
    control = (alone[:samples] * strong).sum() / samples
    overlap = (sampled / control.clamp(min=1e-6)).detach()
    return sampled + overlap * (alone.sum() / len(alone) - control)


def _bits_alone(signal: Tensor, noise: Tensor, slopes: Slopes) -> Slopes:
    """What each neuron would carry if it were the only one."""
    squares = slopes.square()
    above, below = (1 + squares * factor.detach().square().sum(dim=0) for factor in (signal, noise))
    return (above / below).log2() / 2


def mean_log_determinant(factor: Tensor, slopes: Slopes) -> Tensor:
    """log det(1 + G FᵀF G), averaged over samples."""
    way = _InputSpace if slopes.shape[1] > _CROSSOVER * len(factor) else _NeuronSpace
    return way.apply(factor, slopes)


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
    def forward(ctx: Any, factor: Tensor, slopes: Tensor) -> Tensor:
        gram, total = factor.T @ factor, factor.new_zeros(())
        by_gram, by_slope = torch.zeros_like(gram), torch.zeros_like(slopes)
        size = max(_CHUNK // gram.numel(), 1)
        for g, out in zip(
            slopes.clamp(min=_LEAST_SLOPE).split(size), by_slope.split(size), strict=True
        ):
            matrices = gram.expand(len(g), -1, -1).clone()
            matrices.diagonal(dim1=1, dim2=2).add_(g**-2)
            lower = _cholesky(matrices)
            total += 2 * (lower.diagonal(dim1=1, dim2=2) * g).log().sum()
            if any(ctx.needs_input_grad):
                inverse = torch.cholesky_inverse(lower).mT  # symmetric, and this way contiguous
                by_gram += inverse.sum(dim=0)
                out.copy_(2 * (inverse * gram).sum(dim=2) / g)
        ctx.save_for_backward(factor, by_gram / len(slopes), by_slope / len(slopes))
        return total / len(slopes)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        factor, by_gram, by_slope = ctx.saved_tensors
        return factor @ (2 * gradient * by_gram), gradient * by_slope


class _ActiveNeurons(torch.autograd.Function):
    """`_NeuronSpace` of the signal less that of the noise, on each sample's active neurons.

    The terms in log g cancel, and diag(KA) = 1 - diag(K) / g².
    """

    @staticmethod
    def forward(ctx: Any, factors: Tensor, slopes: Tensor, active: Tensor) -> Tensor:
        count = slopes.shape[1]
        grams = (factors.mT @ factors).flatten(1)
        by_gram, by_slope = torch.zeros_like(grams), torch.zeros_like(slopes)
        sizes = active.sum(dim=1).tolist()
        g = slopes[active].clamp(min=_LEAST_SLOPE)
        roots = g.new_empty(2, len(g))
        inverses = g.new_zeros(2, len(g))
        parts = (x.split(sizes, dim=-1) for x in (active.nonzero()[:, 1], g**-2, roots, inverses))
        for index, softness, root, diagonal in zip(*parts, strict=True):
            entries = (index[:, None] * count + index).flatten()
            size = len(index)
            matrices = grams.new_empty(2, size * size)
            for gram, matrix in zip(grams, matrices, strict=True):
                torch.index_select(gram, 0, entries, out=matrix)
            matrices[:, :: size + 1] += softness
            lower = _cholesky(matrices.view(2, size, size).mT)
            root.copy_(lower.diagonal(dim1=1, dim2=2))
            if any(ctx.needs_input_grad):
                inverse = torch.cholesky_inverse(lower).mT.flatten(1)
                diagonal.copy_(inverse[:, :: size + 1])
                for total, values in zip(by_gram, inverse, strict=True):
                    total.index_add_(0, entries, values)
        by_gram[1].neg_()
        by_slope[active] = 2 * (inverses[1] - inverses[0]) / g**3
        ctx.save_for_backward(factors, by_gram.view(2, count, count), by_slope)
        return 2 * (roots[0] / roots[1]).log().sum() / len(slopes)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        factors, by_gram, by_slope = ctx.saved_tensors
        gradient = gradient / len(by_slope)
        return factors @ (2 * gradient * by_gram), gradient * by_slope, None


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
            value = mean_log_determinant(factor.detach(), slopes)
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
