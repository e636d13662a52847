"""The settings of conf/model/outer_retina.yaml."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from retinazoo.errors import RetinazooError, listed
from retinazoo.settings import Bounds, Count, Positive

Peak = Annotated[float, Bounds("from 300 to 700 nm", 300, 700)]
Shift = Annotated[float, Bounds("from -75 to 75 nm", -75, 75)]
Droplet = Literal["C", "Y", "R", "none"]

_MOST_CONES = 6


@dataclass(frozen=True)
class DropletCuts:
    C: Peak
    Y: Peak
    R: Peak


@dataclass(frozen=True)
class Fit:
    restarts: Annotated[int, Bounds("from 1 to 10,000", 1, 10_000)]
    iterations: Count


@dataclass(frozen=True)
class Settings:
    cones: list[str]
    gain: Literal["tanh", "linear"]
    horizontal_cells: Literal[1, 2]
    second_layer: bool
    cone_coupling: bool
    input_gains: bool
    max_weight: Annotated[float, Bounds("from 0.1 to 100", 0.1, 100)]
    peaks: list[Peak] | None
    shifts: list[Shift] | None
    learn_peaks: bool
    droplets: list[Droplet] | None
    droplet_cuts: DropletCuts
    cone_time_constant: Positive
    horizontal_time_constant: Positive
    fit: Fit
    second_horizontal_from: list[str] | None = None
    second_horizontal_to: list[str] | None = None

    def __post_init__(self) -> None:
        count = len(self.cones)
        if not 2 <= count <= _MOST_CONES or len({cone.lower() for cone in self.cones}) < count:
            raise RetinazooError(
                f"model.cones needs 2 to {_MOST_CONES} different names, not [{listed(self.cones)}]."
            )
        for key in "peaks", "shifts", "droplets":
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise RetinazooError(
                    f"model.{key} needs one value for each of the cones {listed(self.cones)}, and "
                    f"has {len(values)}. Change it, or model.cones."
                )
        for key in "second_horizontal_from", "second_horizontal_to":
            if (names := getattr(self, key)) is None:
                continue
            if self.horizontal_cells == 1:
                raise RetinazooError(
                    f"model.{key} wires a second horizontal-cell type, and there is only one. Add "
                    "model.horizontal_cells=2."
                )
            if not names or not set(names) <= set(self.cones):
                raise RetinazooError(
                    f"model.{key} needs one or more of the cones {listed(self.cones)}, and has "
                    f"[{listed(names)}]. Change it, or set it to null for all of them."
                )

    @property
    def cuts(self) -> list[float]:
        """Each cone's droplet's cut wavelength; NaN without one."""
        droplets = self.droplets or ["none"] * len(self.cones)
        return [getattr(self.droplet_cuts, droplet, math.nan) for droplet in droplets]
