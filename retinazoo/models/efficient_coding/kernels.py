"""The two forms of kernel. Each gives (neuron, latency, height, width, cone), at any scale."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from retinazoo.models.base import to_numpy
from retinazoo.models.efficient_coding.measures.receptive_fields import measure_centres
from retinazoo.models.efficient_coding.patches import PatchShape


class FreeKernels(nn.Module):
    """A weight for every input, started from noise.

    The parameters weigh half-whitened inputs. On raw inputs a few smooth patterns dominate the
    gradient, and fine-grained noise in the kernels is slow to die away.
    """

    whitening: Float[Tensor, "input input"]

    def __init__(self, neurons: int, shape: PatchShape) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.randn(neurons, *shape.axes))
        self.register_buffer("whitening", torch.eye(shape.inputs))
        self.constrain()

    def forward(self) -> Tensor:
        return (self.weights.flatten(1) @ self.whitening).view_as(self.weights)

    def constrain(self) -> None:
        """Keep the norm at 1, so that the learning rate keeps its meaning."""
        weights = self.weights.detach().flatten(1)
        weights /= weights.norm(dim=1, keepdim=True)

    def centres(self) -> Float[np.ndarray, "neuron latency 2"]:
        return measure_centres(to_numpy(self()))


class DifferenceOfGaussians(nn.Module):
    """d (exp(-a z) - c exp(-b z)), where z is the squared distance from the centre.

    Each cone and latency has its own a > b > 0, 0 < c < 1 and d, and each latency its own centre.
    d has unit norm over cones and latencies.
    """

    def __init__(self, neurons: int, shape: PatchShape) -> None:
        super().__init__()
        latencies, self.size, _, cones = shape.axes
        channels = neurons, latencies, cones
        start = (self.size - 1) * torch.rand(neurons, 1, 2)
        self.centre = nn.Parameter(start.repeat(1, latencies, 1))
        self.log_narrowing = nn.Parameter(torch.full(channels, -1.0))
        """log(a - b)"""
        self.log_b = nn.Parameter(torch.full(channels, -2.0))
        self.logit_c = nn.Parameter(torch.full(channels, -1.0))
        self.direction = nn.Parameter(torch.randn(channels))
        self.constrain()

    def coefficients(self) -> dict[str, Float[Tensor, "neuron latency cone"]]:
        b = self.log_b.exp()
        d = self.direction / self.direction.norm(dim=(1, 2), keepdim=True)
        return {"a": b + self.log_narrowing.exp(), "b": b, "c": self.logit_c.sigmoid(), "d": d}

    def forward(self) -> Tensor:
        a, b, c, d = self.coefficients().values()
        # Gaussians are separable, so exponentials are taken along each axis only.
        pixels = torch.arange(self.size).to(self.centre)
        squares = (pixels - self.centre[..., None, None, None]).square()
        precision = torch.stack([a, b], dim=3)[:, :, None, :, :, None]
        x, y = (-precision * squares).clamp(min=-30).exp().unbind(dim=2)
        heights = torch.stack([d, -d * c], dim=3)[..., None]
        return ((heights * y).mT @ x).permute(0, 1, 3, 4, 2)

    def constrain(self) -> None:
        """Keep centres on the patch, d at unit norm, and Gaussians wide enough to be sampled."""
        self.centre.detach().clamp_(0, self.size - 1)
        self.direction.detach().div_(self.direction.detach().norm(dim=(1, 2), keepdim=True))
        self.log_narrowing.detach().clamp_(-5, 1.5)
        self.log_b.detach().clamp_(-8, 1)

    def centres(self) -> Float[np.ndarray, "neuron latency 2"]:
        return to_numpy(self.centre)
