"""Many small, bounded least-squares problems at once, by Levenberg and Marquardt's method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

Residuals = Callable[
    [Float[Tensor, "problem point parameter"], Int[Tensor, " problem"]],
    Float[Tensor, "problem point channel"],
]
"""Takes a copy of the parameters for each point, and the problems' numbers. NaN rejects a step."""

_TOLERANCE = 1e-7  # on the relative fall in cost
_PATIENCE = 3  # successive steps that fall by less
_DAMPING = (1e-9, 1e7)
_CHUNK = 2**14  # points worked on at once, to stay in the processor's cache


@dataclass
class Search:
    """The whole state of the search, as tensors."""

    parameters: Float[Tensor, "problem parameter"]
    cost: Float[Tensor, " problem"]
    gradient: Float[Tensor, "problem parameter"]
    curvature: Float[Tensor, "problem parameter parameter"]
    damping: Float[Tensor, " problem"]
    stalled: Int[Tensor, " problem"]

    @property
    def done(self) -> Bool[Tensor, " problem"]:
        return (self.stalled >= _PATIENCE) | (self.damping > _DAMPING[1]) | self.cost.isinf()

    def to(self, device: torch.device) -> "Search":
        return Search(**{name: tensor.to(device) for name, tensor in vars(self).items()})


@dataclass(frozen=True)
class Problems:
    residuals: Residuals
    points: int
    lower: Float[Tensor, " parameter"]
    upper: Float[Tensor, " parameter"]

    def start(self, parameters: Float[Tensor, "problem parameter"]) -> Search:
        rows = torch.arange(len(parameters), device=parameters.device)
        cost, gradient, curvature = self._linearise(parameters, rows)
        damping = torch.ones_like(cost)
        stalled = torch.zeros_like(rows)
        return Search(parameters.clone(), cost, gradient, curvature, damping, stalled)

    def advance(self, search: Search, steps: int) -> None:
        for _ in range(steps):
            if search.done.all():
                return
            self._step(search, (~search.done).nonzero()[:, 0])

    def _step(self, search: Search, rows: Tensor) -> None:
        now, gradient, curvature = (
            x[rows] for x in (search.parameters, search.gradient, search.curvature)
        )
        # A parameter that its gradient presses against a bound stays there.
        free = ~((now <= self.lower) & (gradient > 0)) & ~((now >= self.upper) & (gradient < 0))
        # Large parameters may take large steps, since weights act through their products.
        damping = search.damping[rows, None] / (1 + now.abs()).square()
        matrix = curvature * free[:, None] * free[:, :, None] + damping.diag_embed()
        trial = (now - torch.linalg.solve_ex(matrix, gradient * free)[0]).nan_to_num()
        trial = trial.clamp(self.lower, self.upper)
        cost, *slopes = self._linearise(trial, rows)

        step, fall = trial - now, search.cost[rows] - cost
        foreseen = -(step * (2 * gradient + (curvature @ step[..., None])[..., 0])).sum(dim=1)
        better = fall > 0
        trust = (fall / foreseen).nan_to_num().clamp(0, 1)
        factor = (1 - (2 * trust - 1) ** 3).clamp(min=1 / 5).where(better, 4)
        search.damping[rows] = (search.damping[rows] * factor).clamp(min=_DAMPING[0])
        slight = fall.abs() <= _TOLERANCE * search.cost[rows] + 1e-16
        search.stalled[rows] = (search.stalled[rows] + slight).where(slight | ~better, 0)
        kept = search.parameters, search.cost, search.gradient, search.curvature
        for old, new in zip(kept, (trial, cost, *slopes), strict=True):
            old[rows[better]] = new[better]

    @torch.enable_grad()
    def _linearise(self, parameters: Tensor, rows: Tensor) -> list[Tensor]:
        """The cost, and half of its gradient and of its Gauss-Newton curvature.

        Each point has its own copy of the parameters, so one backward pass per channel gives the
        whole Jacobian.
        """
        parts, size = [], max(_CHUNK // self.points, 1)
        for chunk, numbers in zip(parameters.split(size), rows.split(size), strict=True):
            copies = chunk.T[..., None].repeat(1, 1, self.points).movedim(0, -1).requires_grad_()
            channels = self.residuals(copies, numbers).unbind(dim=2)
            by_channel = [torch.autograd.grad(x.sum(), copies, retain_graph=True) for x in channels]
            jacobian = torch.cat([found[0] for found in by_channel], dim=1)
            errors = torch.cat(channels, dim=1).detach()
            cost = errors.square().sum(dim=1).nan_to_num(math.inf, math.inf)
            parts.append((cost, (errors[:, None] @ jacobian)[:, 0], jacobian.mT @ jacobian))
        return [torch.cat(values) for values in zip(*parts, strict=True)]
