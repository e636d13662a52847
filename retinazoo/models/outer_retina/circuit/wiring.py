"""Which weights a circuit has, their bounds, and their places in one flat vector."""

import math
from dataclasses import dataclass
from itertools import product

import torch
from jaxtyping import Float
from torch import Tensor

from retinazoo.models.outer_retina.circuit.dynamics import Circuit, State, steady_state
from retinazoo.models.outer_retina.settings import Settings

SHIFT_UNIT = 25.0
"""Nanometres per unit of a learned shift, which makes shifts about as large as weights."""
_MOST_SHIFT = 3.0
_STARTS = {
    "excitation": (0.05, 3),
    "inhibition": (0.05, 3),
    "coupling": (0.01, 1),
    "second": (0.1, 3),
}


@dataclass(frozen=True)
class Weights:
    circuit: Circuit
    second: Float[Tensor, "... pair"]
    second_ends: Float[Tensor, "2 pair cone"]
    """For each weight of the second layer, the cone that it reaches and the one it comes from."""
    input_gains: Float[Tensor, "... cone"] | None
    shifts: Float[Tensor, "... cone"] | None
    """Learned, in nanometres."""

    @property
    def second_layer(self) -> Float[Tensor, "cone cone"]:
        return self.second_ends[0].T @ (self.second[:, None] * self.second_ends[1])

    def drive(self, inputs: State) -> State:
        return inputs if self.input_gains is None else inputs * self.input_gains

    def outputs(self, cones: State) -> State:
        """After the second layer (Ramirez & Dickman 2022, Eq. 10)."""
        return cones + (self.second * (cones @ self.second_ends[1].T)) @ self.second_ends[0]

    def respond(self, inputs: State) -> State:
        return self.outputs(steady_state(self.circuit, self.drive(inputs)))


class Wiring:
    """The order of the flat vector is part of the stored format."""

    def __init__(self, settings: Settings, fitted: list[int]) -> None:
        self._settings, cones = settings, settings.cones
        self.horizontal = ["H"] if settings.horizontal_cells == 1 else ["H1", "H2"]
        pairs = list(product(range(len(cones)), repeat=2))
        later = fitted[2:] or fitted[1:]
        self.pairs = {
            "coupling": [(i, j) for i, j in pairs if i != j and settings.cone_coupling],
            "second": [(i, j) for i, j in pairs if i in later and j < i and settings.second_layer],
        }
        self._groups = {
            "excitation": [f"{cone} to {cell}" for cell in self.horizontal for cone in cones],
            "inhibition": [f"{cell} to {cone}" for cone in cones for cell in self.horizontal],
            "coupling": [f"{cones[j]} to {cones[i]}" for i, j in self.pairs["coupling"]],
            "second": [f"{cones[j]} to {cones[i]}*" for i, j in self.pairs["second"]],
            "gains": [f"gain of {cone}" for cone in cones if settings.input_gains],
            "shifts": [f"shift of {cone}" for cone in cones if settings.learn_peaks],
        }
        self.names = [name for names in self._groups.values() for name in names]
        self.kinds = [kind for kind, names in self._groups.items() for _ in names]

    def bounds(self) -> Float[Tensor, "2 weight"]:
        most = self._settings.max_weight
        ranges = {
            "inhibition": (-most, 0),
            "second": (-most, 0),
            "shifts": (-_MOST_SHIFT, _MOST_SHIFT),
        }
        return torch.tensor(
            [ranges.get(kind, (0, most)) for kind in self.kinds], dtype=torch.float64
        ).T

    def in_own_units(self, vector: Float[Tensor, "... weight"]) -> Tensor:
        return vector * vector.new_tensor([SHIFT_UNIT if x == "shifts" else 1 for x in self.kinds])

    def starts(self, count: int, seed: int) -> Float[Tensor, "start weight"]:
        """Log-uniform weights, small enough that most starts saturate no cell."""
        generator = torch.Generator().manual_seed(seed)
        lower, upper = self.bounds()
        draws = torch.rand(count, len(self.kinds), generator=generator, dtype=torch.float64)
        for draw, kind, sign in zip(draws.T, self.kinds, (lower + upper).sign(), strict=True):
            low, high = _STARTS.get(kind, (0.5, 2))
            weight = sign * low * (draw * math.log(high / low)).exp()
            draw.copy_(2 * draw - 1 if kind == "shifts" else weight)
        return draws.clamp(lower, upper)

    def unpack(self, vector: Float[Tensor, "... weight"]) -> Weights:
        sizes = [len(names) for names in self._groups.values()]
        count = len(self._settings.cones)
        parts = dict(zip(self._groups, vector.split(sizes, dim=-1), strict=True))

        identity, coupling = torch.eye(count).to(vector), None
        if self._settings.cone_coupling:
            places = torch.eye(count**2).to(vector)[identity.flatten() == 0]
            coupling = (parts["coupling"] @ places).unflatten(-1, (count, count))
        circuit = Circuit(
            self._settings.gain == "linear",
            parts["excitation"].unflatten(-1, (-1, count)),
            parts["inhibition"].unflatten(-1, (count, -1)),
            coupling,
        )
        return Weights(
            circuit,
            parts["second"],
            identity[torch.tensor(self.pairs["second"], dtype=torch.long).view(-1, 2).T],
            parts["gains"] if self._settings.input_gains else None,
            SHIFT_UNIT * parts["shifts"] if self._settings.learn_peaks else None,
        )
