"""The spikes that an analysis works on: a recording's, or a spike model's."""

from dataclasses import replace

import numpy as np

from retinazoo.data.block import Block
from retinazoo.data.provenance import Provenance
from retinazoo.data.recording import Recording
from retinazoo.errors import RetinazooError
from retinazoo.models.spiking.checks import runaway_warning
from retinazoo.models.spiking.model import SpikeModel
from retinazoo.results import Results
from retinazoo.seeds import derive_seed
from retinazoo.studies.contexts import Subject

_NOISE_DURATION = 10.0  # seconds


def simulate_like(model: SpikeModel, data: Recording, repeats: int | None, seed: int) -> Recording:
    """The model's responses to each block's stimulus. Repeated blocks get `repeats`, if given."""
    blocks, cautions = {}, []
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
            cautions.append(f"Block '{name}': {runaway_warning(runaway)}")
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
        warnings=cautions,
    )


def responses(
    subject: Subject,
    results: Results,
    block: str | None,
    repeats: int,
    cells: list[str] | None = None,
) -> tuple[Recording, Block]:
    """The recording, and the chosen block of it. With a model, both are simulated."""
    model = subject.model_of(SpikeModel, "a spike model")  # type: ignore[type-abstract]
    data = subject.optional_data(Recording, results, "It is shown binary white noise instead.")
    if model is not None:
        data = data or _white_noise(model, subject.seed)
        name = data.choose_block(block, "analysis.block", stimulus=True)
        shown = data.blocks[name]
        if not shown.repeated and shown.stimulus is not None:
            shown = Block(shown.spikes[:1], shown.stimulus[:1], shown.frame_duration)
        data = simulate_like(model, data.with_blocks({name: shown}), repeats, subject.seed)
        subject.credit(data)
    assert data is not None
    results.warnings += data.warnings
    data = data.with_cells(cells, "analysis.cells")
    return data, data.blocks[data.choose_block(block, "analysis.block")]


def _white_noise(model: SpikeModel, seed: int) -> Recording:
    """With the mean and the contrast of the model's training stimulus."""
    frames = round(_NOISE_DURATION / model.frame_duration)
    rng = np.random.default_rng(derive_seed(seed, "noise"))
    signs = rng.choice([-1.0, 1.0], (frames, model.layout.height, model.layout.width))
    stimulus = float(model.stimulus_mean) + float(model.stimulus_scale) * signs
    silence = np.zeros((1, round(frames * model.frame_duration / model.bin_size), 1), np.uint8)
    return Recording.from_arrays(
        silence,
        model.bin_size,
        stimulus,
        model.frame_duration,
        provenance=Provenance("white noise"),
    )
