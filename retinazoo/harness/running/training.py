"""What train.py does: train a model, or run an experiment."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import cache, partial
from typing import Any

import torch

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.config import TrainConfig, inputs_of
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.report import Heading, training_plot, write_results
from retinazoo.harness.reporting.tensorboard import Board
from retinazoo.harness.running.loop import Loop, stages_of
from retinazoo.harness.running.run import (
    Run,
    check,
    close,
    data_card,
    folder_for,
    given_or_opened,
    heading_of,
    require_type,
    score,
    torch_settings,
)
from retinazoo.harness.sources import open_data
from retinazoo.harness.storage.cards import DataCard, find_model, read_card
from retinazoo.harness.storage.checkpoint import Position, load_checkpoint
from retinazoo.harness.storage.export import export, load
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from retinazoo.models.registry import family, model_class
from retinazoo.results import Results
from retinazoo.seeds import derive_seed
from retinazoo.studies.contexts import Bench, Fitted
from retinazoo.studies.registry import open_experiment


def train_run(config: TrainConfig, command: str, data: Data | None = None) -> Run:
    """Train the configured model or run the configured experiment, anew or from `config.resume`."""
    display = Display(config.trainer.progress)
    if config.resume and (folder := RunFolder(config.resume)).finished:
        display.say(f"This run had already finished. Report: {folder.report}")
        model = None if config.experiment else load(folder.path)
        return Run(model, folder.read_metrics(), [], folder.path)
    if config.output_dir and not config.resume:
        RunFolder(config.output_dir).require_free(config.overwrite)
        RunFolder(config.output_dir).require_to_spare(inputs_of(config.data))
    with torch_settings(config.trainer):
        if config.experiment:
            model = None
            results, folder = _experiment(config, command, display)
        else:
            fitted, folder = _train(config, command, given_or_opened(config.data, data), display)
            model, results = fitted.model, fitted.results
    return close(model, results, folder, display)


def rehearse(config: TrainConfig) -> None:
    """Raise what would keep the run from starting, and write nothing."""
    data = open_data(config.data)
    if config.experiment:
        open_experiment(config.experiment)
        return
    with torch_settings(config.trainer):
        _require_a_start(config, data)


def _require_a_start(config: TrainConfig, data: Data) -> None:
    model = _starting_point(replace(config, resume=None), "", data)[0]
    check(model, data)
    stages_of(model, data, config)


def _train(
    config: TrainConfig, command: str, data: Data, display: Display
) -> tuple[Fitted, RunFolder]:
    """Nothing is written until the config and the data have passed their checks."""
    model, position = _starting_point(config, command, data)
    cautions = position.cautions + check(model, data)
    inherited = [DataCard(**card) for card in position.inherited]
    heading = heading_of(model, data, config.data, position.command, inherited)
    stages = stages_of(model, data, config)
    with _opened(config, f"{model.name}.{config.data['name']}") as folder:
        kind = "simulated " if data.provenance.simulated else ""
        display.say(f"{model.name} on {kind}{data.provenance.name}: {data.summary()}", "bold")
        for choice in model.describe_choices():
            display.say(choice)
        display.say(f"Run folder: {folder.path}")
        display.warn(cautions)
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
            results = score(model, data, seed, trainer, cautions, position.unconverged)
            results.plots["training"] = training_plot(position.history)
            save(metrics=results.numbers())
            write_results(folder, heading, results, board, config.figures)
    return Fitted(model, results), folder


def _starting_point(config: TrainConfig, command: str, data: Data) -> tuple[ZooModel, Position]:
    if config.resume and (checkpoint := RunFolder(config.resume).checkpoint).exists():
        model, position = load_checkpoint(checkpoint)
        _require_same_data(position.data_fingerprint, data, config.resume)
        return model, position
    settings = dict(config.model)
    kind = model_class(settings.pop("name", None))
    require_type(kind, data)
    position = Position(data.fingerprint(), command)
    donor = _donor(config.init, kind)
    torch.manual_seed(derive_seed(config.seed, "initial weights"))
    model = kind.for_data(
        kind.settings_to_follow(donor, settings) if donor else settings, data, load
    )
    if config.trainer.precision == 64:
        model.double()
    if config.init and donor:
        position.cautions = model.start_from(donor)
        position.inherited = list(map(asdict, read_card(find_model(config.init)).sources))
    return model, position


def _donor(name: str | None, kind: type[ZooModel]) -> ZooModel | None:
    donor = load(name) if name else None
    if donor and family(type(donor)) != family(kind):
        raise RetinazooError(
            f"init is a model of {donor.name}, whose weights mean nothing to {kind.name}. Choose "
            "another init, or leave out model=."
        )
    return donor


def _require_same_data(fingerprint: str, data: Data, run: object) -> None:
    if fingerprint != data.fingerprint():
        raise RetinazooError(
            f"The data has changed since the run in {run} began. "
            "Resume it with the same data, or start a new run."
        )


def _experiment(config: TrainConfig, command: str, display: Display) -> tuple[Results, RunFolder]:
    assert config.experiment is not None
    experiment = open_experiment(config.experiment)
    name = config.experiment["name"]
    configured = cache(partial(open_data, config.data))
    used: dict[str, DataCard] = {}
    trained: list[str] = []
    with ExitStack() as stack:

        @cache
        def folder() -> RunFolder:
            """Opened only once the experiment's checks and the first run's have passed."""
            return stack.enter_context(_opened(config, f"{name}.{config.data['name']}"))

        def load_data(source: dict[str, Any]) -> Data:
            data = configured() if source == config.data else open_data(source)
            if data.provenance.name not in used:
                used[data.provenance.name] = data_card(data, source)
            return data

        def train(label: str, model: dict[str, Any], source: dict[str, Any], seed: int) -> Fitted:
            data = load_data(source)
            single = replace(config, model=model, data=source, seed=seed, experiment=None)
            if not trained:
                _require_a_start(single, data)
            trained.append(label)
            own = RunFolder(folder().parts / label)
            if own.finished:
                done, card = load(own.path), read_card(own.model)
                _require_same_data(card.data.fingerprint, data, own.path)
                cautions = check(done, data)
                results = score(done, data, seed, config.trainer, cautions, card.unconverged)
                return Fitted(done, results)
            single = replace(
                single,
                output_dir=str(own.path),
                resume=str(own.path) if own.config.exists() else None,
                figures=config.figures and seed == config.seed,
            )
            return _train(single, command, data, display)[0]

        bench = Bench(config.model, config.data, config.seed, train, load_data, load, display.bar)
        results = experiment.run(bench)
        heading = Heading(name, experiment.summary, list(used.values()), command)
        with Board(folder().tensorboard) as board:
            write_results(folder(), heading, results, board, config.figures)
    return results, folder()


@contextmanager
def _opened(config: TrainConfig, label: str) -> Iterator[RunFolder]:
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
