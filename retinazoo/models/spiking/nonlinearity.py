"""The output nonlinearity, which turns a drive into an intensity."""

from typing import Literal

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import softplus

from retinazoo.models.base import to_numpy
from retinazoo.simulator.network import Bend

Kind = Literal["exp", "softplus", "saturating"]

_STARTS = (4.0, 60.0)  # the knee and the top, in multiples of a cell's mean count
_EXPONENTIAL = -20.0  # below this, a softplus is its exponential to single precision


class Nonlinearity(nn.Module):
    """A `Bend` with a learned knee for each cell and, if it saturates, a learned top.

    `weights` are their logarithms, less those of `origins`. They have a standard normal prior.
    """

    origins: Float[Tensor, "cell weight"]

    def __init__(self, kind: Kind, cells: int) -> None:
        super().__init__()
        self.size = 2 if kind == "saturating" else 1
        self.register_buffer("origins", torch.zeros(cells, self.size))
        self.weights = nn.Parameter(torch.zeros(cells, self.size))

    def start_at(self, mean_counts: np.ndarray) -> None:
        self.origins.copy_(torch.from_numpy(np.log(np.outer(mean_counts, _STARTS[: self.size]))))

    def forward(self, drive: Float[Tensor, "... cell"]) -> Float[Tensor, "... cell"]:
        """The log of the intensity."""
        return log_intensity(drive, (self.origins + self.weights).T)

    def bend(self) -> Bend:
        values = np.exp(to_numpy(self.origins + self.weights)).T
        return Bend(values[0], values[1] if self.size == 2 else np.full_like(values[0], np.inf))

    def penalty(self) -> Tensor:
        return self.weights.square().sum() / 2


def nonlinearity(kind: Kind, cells: int) -> Nonlinearity | None:
    """None for the exponential, which has nothing to learn."""
    return None if kind == "exp" else Nonlinearity(kind, cells)


def log_intensity(drive: Tensor, logs: Tensor) -> Tensor:
    """`logs` holds the log of the knee and, if it has a second row, of the top."""
    above = drive - logs[0]
    kept = above.clamp(min=_EXPONENTIAL)
    soft = logs[0] + softplus(kept).log() + (above - kept)
    return soft - softplus(soft - logs[1]) if len(logs) > 1 else soft


def slopes(drive: Tensor, logs: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The derivatives of `log_intensity`, by the drive and by each of `logs`."""
    above = (drive - logs[0]).clamp(min=_EXPONENTIAL)
    soft = softplus(above)
    rise = above.sigmoid() / soft
    if len(logs) == 1:
        return rise, [1 - rise]
    room = (logs[1] - logs[0] - soft.log()).sigmoid()
    return room * rise, [room * (1 - rise), 1 - room]
