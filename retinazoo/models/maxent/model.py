"""The pairwise maximum-entropy model, static or with a field for each bin."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import torch
from jaxtyping import Float, UInt8
from torch import Tensor, nn

from retinazoo.data.block import Block
from retinazoo.data.rasters import binary_raster
from retinazoo.data.recording import Recording
from retinazoo.data.splits import split_repeats
from retinazoo.errors import RetinazooError
from retinazoo.memory import require_memory
from retinazoo.models.base import ZooModel, to_numpy
from retinazoo.models.maxent import ising
from retinazoo.seeds import derive_seed
from retinazoo.settings import Bounds, Count, Positive, Share, parse


@dataclass(frozen=True)
class Settings:
    cells: list[str] | None
    block: str | None
    window: Positive | None
    stimulus_dependent: bool
    ridge: Positive
    rounds: Count
    samples: Annotated[int, Bounds("at least 1,000", 1000)]
    validation_fraction: Share
    test_fraction: Share
    drift_correction: bool = False


class MaxEntModel(ZooModel):
    """Public: `sample`, `entropy`, `fields`, `couplings` and `cell_ids`. Cells are 0 or 1."""

    def __init__(self, settings: dict[str, Any], cell_ids: list[str], bins: int) -> None:
        super().__init__(settings=settings, cell_ids=cell_ids, bins=bins)
        self.settings = parse(Settings, settings, "model")
        self.cell_ids = cell_ids
        cells = len(cell_ids)
        require_memory(
            30 * cells * max(self.settings.samples, 20 * bins) + 600 * cells * (cells + bins),
            "This model",
            "Choose model.cells, or lower model.samples.",
        )
        self.bias = nn.Parameter(torch.zeros(bins, cells))
        self.pair_weights = nn.Parameter(torch.zeros(cells, cells))

    @property
    def fields(self) -> Float[np.ndarray, "bin cell"]:
        """A static model has one bin."""
        return to_numpy(self.bias)

    @property
    def couplings(self) -> Float[np.ndarray, "cell cell"]:
        """The log odds that one cell's firing adds to another's."""
        return to_numpy(self.pair_weights)

    def sample(self, repeats: int, seed: int = 0) -> UInt8[np.ndarray, "repeat bin cell"]:
        """By Gibbs sampling, so successive repeats are slightly correlated."""
        repeats = parse(Count, np.asarray(repeats).tolist(), "repeats")
        require_memory(repeats * self.bias.numel(), "These samples", "Ask for fewer repeats.")
        return ising.sample(self.fields, self.couplings, repeats, derive_seed(seed, "sample"))

    def entropy(self, seed: int = 0) -> float:
        """Bits per bin, given the stimulus if the model depends on it. Exact up to 20 cells."""
        return self.entropy_and_log_partition(seed)[0]

    def entropy_and_log_partition(self, seed: int) -> tuple[float, float]:
        nats = ising.entropy_and_log_partition(
            self.fields, self.couplings, self.settings.samples, derive_seed(seed, "entropy")
        )
        return nats[0] / np.log(2), nats[1] / np.log(2)

    def forward(self, patterns: Float[Tensor, "... bin cell"]) -> Float[Tensor, "... bin"]:
        """The log probability in nats, up to each bin's constant."""
        return (patterns * self.bias).sum(dim=-1) + ising.pair_energy(patterns, self.pair_weights)

    def parts(self, data: Recording) -> list[np.ndarray]:
        """Training, validation and test, as (unit, sample, cell)."""
        fired = raster_of(data, self.settings, self.cell_ids)
        if self.settings.stimulus_dependent and fired.shape[1] != len(self.bias):
            raise RetinazooError(
                f"This model has fields for {len(self.bias)} bins, and the data has "
                f"{fired.shape[1]}."
            )
        shares = self.settings.validation_fraction, self.settings.test_fraction
        return [part.spikes for part in split_repeats(Block(fired), *shares)]


def raster_of(data: Recording, settings: Settings, ids: list[str]) -> np.ndarray:
    chosen = data.with_cells(ids, "model.cells")
    fired, repeated = binary_raster(
        chosen.blocks[data.choose_block(settings.block, "model.block")],
        data.bin_size,
        settings.window,
    )
    if settings.stimulus_dependent and not repeated:
        raise RetinazooError("model.stimulus_dependent needs 6 repeats or more of one stimulus.")
    return fired
