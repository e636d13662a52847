"""What `data=simulated` gives: a trained model's spikes under the stimuli of a recording."""

from dataclasses import replace
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from retinazoo.data.block import Block
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.seeds import derive_seed
from retinazoo.simulator.network import Repeats, runaway_warning


@runtime_checkable
class Responder(Protocol):
    """A model that can stand in for a retina."""

    name: ClassVar[str]

    @property
    def cell_ids(self) -> list[str]: ...

    @property
    def bin_size(self) -> float: ...

    def require_frames(self, block: Block) -> None:
        """Raise unless the block's frames last as long as the model's."""

    def respond(
        self, stimulus: ArrayLike, repeats: int, seed: int, segment: int | None = None
    ) -> Repeats:
        """Spikes for repeats of one movie. `segment` is as in `Block`."""


def simulate_like(model: Responder, data: Recording, repeats: int | None, seed: int) -> Recording:
    """The model's responses to each block's stimulus. Repeated blocks get `repeats`, if given."""
    blocks, warnings = {}, []
    for name, block in data.blocks.items():
        if block.stimulus is None:
            continue
        model.require_frames(block)
        count = len(block.spikes) // len(block.stimulus)
        count = repeats if repeats and len(block.stimulus) == 1 else count
        trials = [
            model.respond(movie, count, derive_seed(seed, name, n), block.segment)
            for n, movie in enumerate(block.stimulus)
        ]
        blocks[name] = block.with_spikes(np.concatenate([trial.counts for trial in trials]))
        if (runaway := np.concatenate([trial.runaway for trial in trials])).any():
            warnings.append(f"Block '{name}': {runaway_warning(runaway)}")
    if not blocks:
        raise RetinazooError("This data has no stimulus to show the model. Choose other data.")
    about = replace(
        data.provenance, name=f"{model.name} under {data.provenance.name}", simulated=True
    )
    positions = data.positions if data.cell_ids == model.cell_ids else None
    return Recording(
        blocks,
        model.bin_size,
        cell_ids=model.cell_ids,
        positions=positions,
        position_unit=data.position_unit,
        provenance=about,
        warnings=warnings,
    )
