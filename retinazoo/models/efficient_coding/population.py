"""Noisy linear-rectifying neurons that share a patch of standardised inputs."""

from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor, nn

from retinazoo.models.efficient_coding.kernels import DifferenceOfGaussians, FreeKernels
from retinazoo.models.efficient_coding.settings import Settings


@dataclass(frozen=True)
class Filters:
    """The population's linear stage."""

    weights: Float[Tensor, "input neuron"]
    """Unit-norm kernels."""
    signal: Float[Tensor, "input neuron"]
    """(C + σ_in²)^½ times `weights`, whose columns' norms are the SDs of the kernels' outputs."""

    def project(self, inputs: Float[Tensor, "... input"]) -> Float[Tensor, "... neuron"]:
        """Each kernel's output, in its own SDs."""
        return inputs @ (self.weights / self.signal.norm(dim=0))


class _SumOverRanks(torch.autograd.Function):
    """Every rank's loss depends on the sum, so the gradients are summed too."""

    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        torch.distributed.all_reduce(total := values.clone(memory_format=torch.contiguous_format))
        return total

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return _SumOverRanks.apply(gradient)


class Population(nn.Module):
    """rate = gain × max(output - threshold, 0), with a kernel's output in its own SDs.

    Measuring the output that way changes no rate that the model can produce. It lets a kernel
    change shape without changing how often its neuron fires, which makes training much faster.
    """

    covariance_root: Float[Tensor, "input input"]
    sign: Float[Tensor, " neuron"]
    gain: Float[Tensor, " neuron"]

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.settings = settings
        neurons, shape = settings.count, settings.shape
        kind = DifferenceOfGaussians if settings.kernel == "dog" else FreeKernels
        self.kernels = kind(neurons, shape)
        self.threshold = nn.Parameter(torch.zeros(neurons))
        self.register_buffer("covariance_root", torch.eye(shape.inputs))
        self.register_buffer("sign", torch.ones(neurons))
        self.register_buffer("gain", torch.ones(neurons))

    def set_covariance(self, covariance: Float[Tensor, "input input"]) -> None:
        variances, axes = torch.linalg.eigh(covariance)
        deviations = (variances.clamp(min=0) + self.settings.input_noise**2).sqrt()
        self.covariance_root.copy_((axes * deviations) @ axes.T)
        if isinstance(self.kernels, FreeKernels):
            self.kernels.whitening.copy_((axes / deviations.sqrt()) @ axes.T)

    def filters(self) -> Filters:
        kernels = self.kernels().flatten(1)
        weights = (kernels * (self.sign / kernels.norm(dim=1))[:, None]).T
        return Filters(weights, self.covariance_root @ weights)

    def forward(self, inputs: Float[Tensor, "... input"]) -> Float[Tensor, "... neuron"]:
        """Rates before output noise."""
        return self.rectify(self.filters().project(inputs))

    def rectify(self, outputs: Tensor) -> Tensor:
        return self.gain * (outputs - self.threshold).relu()

    def soft_response(
        self, outputs: Tensor, sharpness: float, ranks: int = 1
    ) -> tuple[Tensor, Tensor]:
        """Rates and their slopes in `outputs`, under a softplus that stands in for the rectifier.

        The gain is the target rate over this batch's mean, so the rate constraint holds exactly.
        If `ranks` processes share the batch, the mean is over all their shares.
        """
        excess = (sharpness * (outputs - self.threshold)).clamp(min=-25)
        activation = nn.functional.softplus(excess) / sharpness
        mean = activation.mean(dim=0)
        gain = self.settings.mean_rate / (mean if ranks == 1 else _SumOverRanks.apply(mean) / ranks)
        return gain * activation, gain * excess.sigmoid()

    def channel(self, filters: Filters, slopes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The arguments of `information`, from slopes in `Filters.project`'s outputs."""
        scale = filters.signal.norm(dim=0)
        noise = self.settings.input_noise * filters.weights
        return filters.signal / scale, noise / scale, slopes / self.settings.output_noise
