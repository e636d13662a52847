"""Many small logistic regressions that share a design matrix, by Newton's method."""

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from retinazoo.tensors import doubled, moved_like

_ITERATIONS = 60
_TOLERANCE = 1e-4  # nats
_CHUNK = 2**18  # problems times rows at once, to stay in the processor's cache


def logistic_regressions(
    design: Float[Tensor, "row weight"],
    successes: Float[Tensor, "problem row"],
    trials: Float[Tensor, " row"],
    offsets: Float[Tensor, "#problem #row"],
    precision: Float[Tensor, "weight weight"],
    free: Bool[Tensor, "#problem weight"] | None = None,
) -> tuple[Float[Tensor, "problem weight"], bool]:
    """The most probable weights under a Gaussian prior around zero, and whether all converged.

    A weight that is not `free` stays zero.
    """
    count, width = len(successes), design.shape[1]
    upper = torch.triu_indices(width, width)
    place = torch.zeros(width, width, dtype=torch.long)
    place[upper[0], upper[1]] = place[upper[1], upper[0]] = torch.arange(upper.shape[1])
    products = design[:, upper[0]] * design[:, upper[1]]
    size = max(_CHUNK // len(design), 1)
    free = design.new_ones(count, width) if free is None else free.to(design).expand(count, -1)

    def solve(observed: Tensor, logits: Tensor, free: Tensor) -> tuple[Tensor, bool]:
        weights = torch.zeros_like(free)
        rows = torch.arange(len(free), device=free.device)
        logits = logits.clone()
        for _ in range(_ITERATIONS):
            chance = logits.sigmoid()
            expected = trials * chance
            gradient = ((expected - observed) @ design + weights[rows] @ precision) * free
            variances = torch.addcmul(expected, expected, chance, value=-1)
            hessian = (variances @ products)[:, place] + precision
            hessian = hessian * free[:, None] * free[..., None] + (1 - free).diag_embed()
            step = -moved_like(torch.linalg.solve_ex(doubled(hessian), doubled(gradient))[0], free)
            change = step @ design.T
            # The curvature changes by at most exp(|change|), so this share always descends.
            reach = change.abs().amax(dim=1, keepdim=True).clamp(min=1e-3)
            share = (reach.log1p() / reach).where(reach > 1, 1)
            weights[rows] += share * step
            going = -(gradient * step).sum(dim=1) > _TOLERANCE
            if not going.any():
                return weights, bool(weights.isfinite().all())
            logits = logits.addcmul_(share, change)
            if not going.all():
                rows, logits, observed, free = (x[going] for x in (rows, logits, observed, free))
        return weights, False

    parts = (x.split(size) for x in (successes, offsets.expand_as(successes), free))
    solved = [solve(*chunk) for chunk in zip(*parts, strict=True)]
    return torch.cat([weights for weights, _ in solved]), all(done for _, done in solved)
