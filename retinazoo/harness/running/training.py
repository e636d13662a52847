"""Trains one model: its starting point, the loop, the export and the report."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial

import torch

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.config import TrainConfig
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.report import training_plot, write_results
from retinazoo.harness.reporting.tensorboard import Board
from retinazoo.harness.running.credits import heading_of
from retinazoo.harness.running.loop import Loop, stages_of
from retinazoo.harness.running.run import folder_for
from retinazoo.harness.running.scoring import check, require_type, score
from retinazoo.harness.storage.cards import DataCard, find_model, read_card
from retinazoo.harness.storage.checkpoint import Position, load_checkpoint
from retinazoo.harness.storage.export import export, load
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from retinazoo.models.registry import family_of, model_class
from retinazoo.seeds import derive_seed
from retinazoo.studies.contexts import Fitted


def require_a_start(config: TrainConfig, data: Data) -> None:
    """Raise what would keep a new run from starting."""
    model = _new_model(config, data)[0]
    check(model, data)
    stages_of(model, data, config)


def train_model(
    config: TrainConfig, command: str, data: Data, card: DataCard, display: Display
) -> tuple[Fitted, RunFolder]:
    """Nothing is written until the config and the data have passed their checks."""
    model, position = _starting_point(config, command, data, card)
    warnings = position.init_warnings + check(model, data)
    inherited = [DataCard(**card) for card in position.inherited]
    heading = heading_of(model, card, position.command, inherited)
    stages = stages_of(model, data, config)
    with opened_folder(config, f"{model.name}.{config.data['name']}") as folder:
        kind = "simulated " if data.provenance.simulated else ""
        display.say(f"{model.name} on {kind}{data.provenance.name}: {data.summary()}", "bold")
        for choice in model.describe_choices():
            display.say(choice)
        display.say(f"Run folder: {folder.path}")
        display.warn(warnings)
        with Board(folder.tensorboard) as board:
            seed, trainer = config.seed, config.trainer
            Loop(model, position, folder, config, board, display).run(stages)
            save = partial(
                export,
                model,
                folder.model,
                data=heading.data[0],
                inherited=heading.data[1:],
                seed=seed,
                unconverged=position.unconverged,
                command=position.command,
            )
            save(metrics={})
            display.say(f"The model is saved in {folder.model}. Evaluating and writing the report")
            results = score(model, data, seed, trainer, warnings, position.unconverged)
            results.plots["training"] = training_plot(position.history)
            save(metrics=results.numbers())
            write_results(folder, heading, results, board, config.figures)
    return Fitted(model, results), folder


def _starting_point(
    config: TrainConfig, command: str, data: Data, card: DataCard
) -> tuple[ZooModel, Position]:
    if config.resume and (checkpoint := RunFolder(config.resume).checkpoint).exists():
        model, position = load_checkpoint(checkpoint)
        require_same_data(position.data_fingerprint, card, config.resume)
        return model, position
    model, init_warnings = _new_model(config, data)
    position = Position(card.fingerprint, command, init_warnings=init_warnings)
    if config.init:
        position.inherited = list(map(asdict, read_card(find_model(config.init)).sources))
    return model, position


def _new_model(config: TrainConfig, data: Data) -> tuple[ZooModel, list[str]]:
    """With the weights of `init`, if there is one, and any warnings about them."""
    settings = dict(config.model)
    kind = model_class(settings.pop("name", None))
    require_type(kind, data)
    donor = _donor(config.init, kind)
    torch.manual_seed(derive_seed(config.seed, "initial weights"))
    model = kind.for_data(
        kind.settings_to_follow(donor, settings) if donor else settings, data, load
    )
    if config.trainer.precision == 64:
        model.double()
    return model, model.start_from(donor) if donor else []


def _donor(name: str | None, kind: type[ZooModel]) -> ZooModel | None:
    donor = load(name) if name else None
    if donor and family_of(type(donor)) != family_of(kind):
        raise RetinazooError(
            f"init is a model of {donor.name}, whose weights mean nothing to {kind.name}. Choose "
            "another init, or leave out model=."
        )
    return donor


def require_same_data(fingerprint: str, data: DataCard, run: object) -> None:
    if fingerprint != data.fingerprint:
        raise RetinazooError(
            f"The data has changed since the run in {run} began. "
            "Resume it with the same data, or start a new run."
        )


@contextmanager
def opened_folder(config: TrainConfig, label: str) -> Iterator[RunFolder]:
    """The run's folder, locked. An interrupt leaves with the words that continue the run."""
    folder = folder_for(config.resume or config.output_dir, label)
    stored = asdict(replace(config, output_dir=str(folder.path), overwrite=False, resume=None))
    with folder.locked():
        if config.resume:
            folder.write_config(stored)
        else:
            folder.begin(stored, config.overwrite)
        try:
            yield folder
        except KeyboardInterrupt:
            raise KeyboardInterrupt(folder.how_to_continue()) from None
