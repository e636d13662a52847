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
        cells = range(len(self.horizontal))
        sources = cones, settings.second_horizontal_from or cones
        targets = cones, settings.second_horizontal_to or cones
        # Each pair is the cell that a weight reaches, and the one that it comes from.
        self.pairs = {
            "excitation": [(k, j) for k in cells for j, x in enumerate(cones) if x in sources[k]],
            "inhibition": [(i, k) for i, x in enumerate(cones) for k in cells if x in targets[k]],
            "coupling": [(i, j) for i, j in pairs if i != j and settings.cone_coupling],
            "second": [(i, j) for i, j in pairs if i in later and j < i and settings.second_layer],
        }
        self._groups = {
            "excitation": [
                f"{cones[j]} to {self.horizontal[k]}" for k, j in self.pairs["excitation"]
            ],
            "inhibition": [
                f"{self.horizontal[k]} to {cones[i]}" for i, k in self.pairs["inhibition"]
            ],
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

        def matrix(kind: str, rows: int, columns: int) -> Tensor:
            """With zeros where there is no connection."""
            values, places = parts[kind], [i * columns + j for i, j in self.pairs[kind]]
            if len(places) < rows * columns:
                values = values @ torch.eye(rows * columns)[places].to(vector)
            return values.unflatten(-1, (rows, columns))

        identity, cells = torch.eye(count).to(vector), len(self.horizontal)
        circuit = Circuit(
            self._settings.gain == "linear",
            matrix("excitation", cells, count),
            matrix("inhibition", count, cells),
            matrix("coupling", count, count) if self._settings.cone_coupling else None,
        )
        return Weights(
            circuit,
            parts["second"],
            identity[torch.tensor(self.pairs["second"], dtype=torch.long).view(-1, 2).T],
            parts["gains"] if self._settings.input_gains else None,
            SHIFT_UNIT * parts["shifts"] if self._settings.learn_peaks else None,
        )
