"""`data=closed_loop`: the trials of a simulated retina under the closed-loop controller."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from typing import Annotated

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import toeplitz
from scipy.special import expit

from retinazoo.data.provenance import Provenance
from retinazoo.rig.bar_motion import FRAMES, STEP
from retinazoo.rig.controller import Controller, Protocol
from retinazoo.rig.trials import Trials
from retinazoo.seeds import derive_seed
from retinazoo.settings import Bounds, Whole

Retina = Callable[
    [Float[np.ndarray, " frame"], int, np.random.Generator], Int[np.ndarray, "repeat bin cell"]
]
"""Spike counts for repeats of a trajectory."""

CELLS = 60
EMBEDDED = Provenance("model retina of 60 cells", simulated=True)


class SubunitRetina:
    """ON and OFF cells that pool partly rectified subunits, under a gain control.

    It is always the same.

    Its gains give it about the mean sensitivity of the paper's retina.

    """

    def __init__(self) -> None:
        rng = np.random.default_rng(0)
        lags = STEP * np.arange(FRAMES)
        self._places = np.arange(-800.0, 801, 25)  # µm
        fast, slow = ((lags / peak) ** 4 * np.exp(4 - 4 * lags / peak) for peak in (0.08, 0.16))
        biphasic = fast - 0.45 * slow
        self._filter = np.tril(toeplitz(biphasic / np.linalg.norm(biphasic)))
        self._memory = np.tril(toeplitz(np.exp(-lags / 0.1)), -1) * STEP / 0.1
        centres, sizes = rng.uniform(-400, 400, CELLS), rng.uniform(100, 160, CELLS)
        pooling = np.exp(-(((self._places[:, None] - centres) / sizes) ** 2) / 2)
        self._pooling = pooling / pooling.sum(axis=0)
        self._on = rng.random(CELLS) < 0.4
        self._gains = rng.uniform(2.5, 4.5, CELLS)
        self._thresholds = rng.uniform(1.5, 2.5, CELLS)

    def __call__(
        self, trajectory: np.ndarray, repeats: int, rng: np.random.Generator
    ) -> np.ndarray:
        light, rest = (
            np.exp(-(((x - self._places) / 80) ** 2) / 2) for x in (trajectory[:, None], 0)
        )
        subunits = self._filter @ (light - rest)
        on, off = (np.maximum(x, 0.6 * x) @ self._pooling for x in (subunits, -subunits))
        pooled = np.where(self._on, on, off)
        drive = self._gains * pooled / (1 + self._memory @ np.abs(pooled))
        chance = 0.9 * expit(drive - self._thresholds)
        return (rng.random((repeats, FRAMES, CELLS)) < chance).astype(np.uint8)


@dataclass(frozen=True)
class Rehearsal(Protocol):
    name: str
    rounds: Annotated[int, Bounds("from 10 to 10,000", 10, 10_000)]

    def rehearse(
        self,
        retina: Retina,
        cells: int,
        seed: int,
        progress: Callable[[int, str], None] = lambda *_: None,
    ) -> Controller:
        protocol = {field.name: asdict(self)[field.name] for field in fields(Protocol)}
        controller = Controller(None, cells, seed, **protocol)
        rng = np.random.default_rng(derive_seed(seed, "spikes"))
        for turn in range(self.rounds):
            for _ in range(controller.trials_per_round):
                controller.tell(retina(controller.ask().trajectory, 1, rng)[0])
            progress(turn + 1, "")
        return controller


@dataclass(frozen=True)
class ClosedLoopData(Rehearsal):
    seed: Whole

    def load(self) -> Trials:
        return replace(
            self.rehearse(SubunitRetina(), CELLS, self.seed).trials(), provenance=EMBEDDED
        )
