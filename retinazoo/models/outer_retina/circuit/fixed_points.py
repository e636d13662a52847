"""All fixed points of a circuit, and where it has more than one stable state."""

import math
from dataclasses import dataclass
from itertools import product

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from retinazoo.models.outer_retina.circuit.dynamics import (
    TOLERANCE,
    Circuit,
    State,
    relax,
    transform,
)

_SAME = 1e-5  # the distance within which two solutions are one
_STARTS = 150  # at the least, per circuit
_BEND = 2.5  # F is nearly flat beyond this potential
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class FixedPoints:
    """Sorted by the first cone's potential, and padded with NaN."""

    states: Float[Tensor, "... point cone"]
    unstable_directions: Int[Tensor, "... point"]
    """The number of eigenvalues with a positive real part, or -1 for padding."""

    @property
    def stable(self) -> Bool[Tensor, "... point"]:
        return self.unstable_directions == 0

    @property
    def multistable(self) -> Bool[Tensor, "..."]:
        return self.stable.sum(dim=-1) > 1

    def kinds(self) -> list[str]:
        """For a single circuit: stable, saddle or unstable."""
        names = {0: "stable", self.states.shape[-1]: "unstable"}
        return [names.get(count, "saddle") for count in self.unstable_directions.tolist()]

    def separation(self) -> Float[Tensor, "..."]:
        """The largest distance between stable states; NaN with fewer than two.

        Each cone's potential is divided by its largest magnitude among them.
        """
        states = self.states.where(self.stable[..., None], math.nan)
        states = states / states.abs().nan_to_num().amax(dim=-2, keepdim=True)
        distances = (states.unsqueeze(-2) - states.unsqueeze(-3)).norm(dim=-1).nan_to_num()
        return distances.amax(dim=(-2, -1)).where(self.multistable, math.nan)


@torch.no_grad()
def fixed_points(circuit: Circuit, inputs: State) -> FixedPoints:
    """Newton's method from a grid of starts.

    With tanh, the flow points inward far away, so by the Poincaré-Hopf theorem the points with an
    even number of unstable directions outnumber the rest by one. Where those found do not, a finer
    grid is tried.
    """
    circuit, (inputs,), shape = circuit.flattened(inputs)
    side = math.ceil(_STARTS ** (1 / shape[-1]))
    states = _distinct(_newton(circuit, inputs, side))
    directions = _unstable_directions(circuit, states)
    missed = ((-1) ** directions.clamp(min=0) * (directions >= 0)).sum(dim=1) != 1
    if missed.any() and not circuit.linear:
        more = _distinct(_newton(circuit[missed], inputs[missed], 2 * side + 1))
        extra = states.new_full((len(states), *more.shape[1:]), math.nan)
        extra[missed] = more
        states = _distinct(torch.cat([states, extra], dim=1))
        directions = _unstable_directions(circuit, states)
    return FixedPoints(states.view(*shape[:-1], -1, shape[-1]), directions.view(*shape[:-1], -1))


def _newton(circuit: Circuit, inputs: Tensor, side: int) -> Float[Tensor, "circuit start cone"]:
    axis = torch.linspace(-_BEND, _BEND, side).tolist()
    starts = inputs.new_tensor(list(product(axis, repeat=inputs.shape[1])))
    circuit, (inputs, cones), shape = circuit.flattened(inputs, starts[:, None])
    result = torch.full_like(cones, math.nan)
    rows = torch.arange(len(cones), device=cones.device)
    for _ in range(_NEWTON_STEPS):
        velocity = circuit.velocity(cones, inputs)
        done = velocity.abs().amax(dim=1) < TOLERANCE
        result[rows[done]] = cones[done]
        if done.all():
            break
        circuit = circuit[~done]
        rows, inputs, cones, velocity = (x[~done] for x in (rows, inputs, cones, velocity))
        step = -torch.linalg.solve_ex(circuit.jacobian(cones), velocity)[0]
        if not circuit.linear:  # no step may leap across the bend of a cone or a horizontal cell
            outputs = circuit.gain(cones)
            horizontal = transform(circuit.excitation, outputs)
            shift = transform(circuit.excitation, circuit.slope(outputs) * step)
            reach = torch.cat([cones, horizontal], dim=1).abs().clamp(min=1) / 2
            excess = (torch.cat([step, shift], dim=1).abs() / reach).amax(dim=1, keepdim=True)
            step /= excess.clamp(min=1)
        cones = cones + step
    return result.view(shape).transpose(0, 1)


def _distinct(states: Float[Tensor, "circuit start cone"]) -> Float[Tensor, "circuit point cone"]:
    found: list[Tensor] = []
    rows = torch.arange(len(states), device=states.device)
    while not found or states.isfinite().any():
        found.append(states[rows, states[..., 0].nan_to_num(math.inf).argmin(dim=1)])
        states = states.where(
            (states - found[-1][:, None]).norm(dim=2, keepdim=True) > _SAME, math.nan
        )
    return torch.stack(found, dim=1)


def _unstable_directions(circuit: Circuit, states: Tensor) -> Tensor:
    jacobians = circuit.jacobian(states.nan_to_num().transpose(0, 1)).transpose(0, 1)
    counts = (torch.linalg.eigvals(jacobians).real >= 0).sum(dim=-1)
    return counts.where(states[..., 0].isfinite(), -1)


def reaches_several_states(circuit: Circuit, inputs: State) -> Bool[Tensor, "..."]:
    """Whether the corners of the state space lead to different states: a quick multistability."""
    circuit, (inputs,), shape = circuit.flattened(inputs)
    corners = inputs.new_tensor(list(product((-_BEND, _BEND), repeat=shape[-1])))
    ends = relax(circuit, inputs, corners[:, None]).transpose(0, 1)
    return (_distinct(ends)[..., 0].isfinite().sum(dim=1) > 1).view(shape[:-1])


def uniformly_coupled(circuit: Circuit, strength: Float[Tensor, "..."]) -> Circuit:
    """The circuit with every cone-to-cone weight at `strength`."""
    count = circuit.excitation.shape[-1]
    return circuit.with_coupling(strength[..., None, None].expand(*strength.shape, count, count))


def bistable_window(
    circuit: Circuit, inputs: State, strengths: Float[Tensor, " strength"], multistable: Tensor
) -> tuple[float, float]:
    """The uniform couplings at which multistability first sets in and last ends.

    `multistable` holds a scan over `strengths`, which is refined. An edge beyond it is NaN.
    """

    def edge(outside: int, inside: int) -> float:
        if not 0 <= outside < len(strengths):
            return math.nan
        ends = strengths[[outside, inside]]
        for _ in range(3):
            scan = ends[0].lerp(ends[1], torch.linspace(0, 1, 16).to(ends))
            several = fixed_points(uniformly_coupled(circuit, scan), inputs).multistable
            first = max(int(several.int().argmax()), 1)
            ends = scan[first - 1 : first + 1]
        return float(ends.mean())

    where = multistable.nonzero()[:, 0].tolist()
    if not where:
        return math.nan, math.nan
    return edge(where[0] - 1, where[0]), edge(where[-1] + 1, where[-1])


def velocity_in_plane(circuit: Circuit, inputs: State, plane: Float[Tensor, "... 2"]) -> Tensor:
    """The velocity of the first two cones, with any others at their steady state given those."""
    cones = torch.cat([plane, plane.new_zeros(*plane.shape[:-1], len(inputs) - 2)], dim=-1)
    for step in range(60 if len(inputs) > 2 else 0):
        newton = circuit.velocity(cones, inputs) / circuit.jacobian(cones).diagonal(0, -2, -1)
        cones[..., 2:] -= newton[..., 2:].clamp(-3 * 0.9**step, 3 * 0.9**step)
    return circuit.velocity(cones, inputs)[..., :2]
