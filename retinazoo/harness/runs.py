"""Whole runs: training a model, running an experiment, and evaluating an export."""

import shlex
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import torch

from retinazoo.data.provenance import Data
from retinazoo.data.registry import open_data
from retinazoo.errors import RetinazooError
from retinazoo.experiments.base import Bench, Fitted
from retinazoo.experiments.registry import open_experiment
from retinazoo.harness.board import Board
from retinazoo.harness.cards import DataCard, find_model, read_card
from retinazoo.harness.checkpoint import Position, load_checkpoint
from retinazoo.harness.config import EvaluateConfig, TrainConfig, TrainerConfig
from retinazoo.harness.display import Display
from retinazoo.harness.export import export, load
from retinazoo.harness.loop import Loop
from retinazoo.harness.report import Heading, training_plot, write_results
from retinazoo.harness.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from retinazoo.models.registry import model_class
from retinazoo.results import Results
from retinazoo.seeds import derive_seed

IN_MEMORY = {"name": "in_memory"}
"""The `data` config of a run that was handed its data from Python."""


@dataclass(frozen=True)
class Run:
    """A finished run. An experiment has no `model` of its own."""

    model: Any
    metrics: dict[str, float]
    warnings: list[str]
    path: Path

    @property
    def report(self) -> Path:
        return RunFolder(self.path).report


def train_run(config: TrainConfig, command: str, data: Data | None = None) -> Run:
    """Train the configured model or run the configured experiment, anew or from `config.resume`."""
    display = Display(config.trainer.progress)
    if config.resume and (folder := RunFolder(config.resume)).finished:
        display.say(f"This run had already finished. Report: {folder.report}")
        model = None if config.experiment else load(folder.path)
        return Run(model, folder.read_metrics(), [], folder.path)
    if config.output_dir and not config.resume:
        RunFolder(config.output_dir).require_free(config.overwrite)
    with _torch_settings(config.trainer):
        if config.experiment:
            model, (results, folder) = None, _experiment(config, command, display)
        else:
            fitted, folder = _train(config, command, _data(config.data, data), display)
            model, results = fitted.model, fitted.results
    return _close(model, results, folder, display)


def evaluate_run(config: EvaluateConfig, command: str) -> Run:
    display = Display(config.trainer.progress)
    source = find_model(config.checkpoint)
    if config.output_dir:
        target = RunFolder(config.output_dir)
        if source.resolve().is_relative_to(target.path.resolve()):
            raise RetinazooError(f"{target.path} holds the model itself. Use another output_dir.")
        target.require_free(config.overwrite)
    with _torch_settings(config.trainer):
        model, data = load(source), _data(config.data, None)
        cautions, card = _check(model, data), read_card(source)
        heading = _heading(model, data, config.data, command)
        if config.data == card.data.config and heading.data[0].fingerprint != card.data.fingerprint:
            cautions.append(
                "The data has changed since the model was trained, so what is held out now may "
                "have been trained on."
            )
        folder = _folder(config.output_dir, f"evaluate.{model.name}.{config.data['name']}")
        with folder.locked():
            folder.begin(asdict(config), config.overwrite)
            results = _evaluate(
                model, data, config.seed, config.trainer, cautions, card.unconverged
            )
            with Board(folder.tensorboard) as board:
                write_results(folder, heading, results, board, config.figures)
    return _close(model, results, folder, display)


def _train(
    config: TrainConfig, command: str, data: Data, display: Display
) -> tuple[Fitted, RunFolder]:
    """Nothing is written until the config and the data have passed their checks."""
    model, position = _starting_point(config, command, data)
    cautions = _check(model, data)
    heading = _heading(model, data, config.data, position.command)
    with _opened(config, f"{model.name}.{config.data['name']}") as folder:
        kind = "simulated " if data.provenance.simulated else ""
        display.say(f"{model.name} on {kind}{data.provenance.name}: {data.summary()}", "bold")
        display.say(f"Run folder: {folder.path}")
        display.warn(cautions)
        with Board(folder.tensorboard) as board:
            seed, trainer = config.seed, config.trainer
            loop = Loop(model, position, folder.checkpoint, config, board, display)
            loop.run(model.stages(data, seed))
            display.say("Evaluating and writing the report")
            results = _evaluate(model, data, seed, trainer, cautions, position.unconverged)
            results.plots["training"] = training_plot(position.history)
            export(
                model,
                folder.model,
                data=heading.data[0],
                seed=seed,
                unconverged=position.unconverged,
                metrics=results.numbers(),
                command=position.command,
            )
            write_results(folder, heading, results, board, config.figures)
    return Fitted(model, results), folder


def _starting_point(config: TrainConfig, command: str, data: Data) -> tuple[ZooModel, Position]:
    if config.resume and (checkpoint := RunFolder(config.resume).checkpoint).exists():
        model, position = load_checkpoint(checkpoint)
        _require_same_data(position.data_fingerprint, data, config.resume)
        return model, position
    settings = dict(config.model)
    kind = model_class(settings.pop("name", None))
    _require_type(kind, data)
    torch.manual_seed(derive_seed(config.seed, "initial weights"))
    model = kind.for_data(settings, data, load)
    if config.trainer.precision == 64:
        model.double()
    return model, Position(data.fingerprint(), command)


def _require_same_data(fingerprint: str, data: Data, run: object) -> None:
    if fingerprint != data.fingerprint():
        raise RetinazooError(
            f"The data has changed since the run in {run} began. "
            "Resume it with the same data, or start a new run."
        )


def _experiment(config: TrainConfig, command: str, display: Display) -> tuple[Results, RunFolder]:
    assert config.experiment is not None
    experiment, name = open_experiment(config.experiment), config.experiment["name"]
    configured = _data(config.data, None)
    used: dict[str, DataCard] = {}
    with ExitStack() as stack:

        @cache
        def folder() -> RunFolder:
            """Opened only once the experiment's checks and the first run's have passed."""
            return stack.enter_context(_opened(config, f"{name}.{config.data['name']}"))

        def train(label: str, model: dict[str, Any], source: dict[str, Any], seed: int) -> Fitted:
            data = configured if source == config.data else open_data(source)
            single = replace(config, model=model, data=source, seed=seed, experiment=None)
            if not used:
                _starting_point(replace(single, resume=None), command, data)
            used[data.provenance.name] = _data_card(data, source)
            own = RunFolder(folder().parts / label)
            if own.finished:
                done, card = load(own.path), read_card(own.model)
                _require_same_data(card.data.fingerprint, data, own.path)
                cautions = _check(done, data)
                results = _evaluate(done, data, seed, config.trainer, cautions, card.unconverged)
                return Fitted(done, results)
            single = replace(
                single,
                output_dir=str(own.path),
                resume=str(own.path) if own.config.exists() else None,
                figures=config.figures and seed == config.seed,
            )
            return _train(single, command, data, display)[0]

        results = experiment.run(Bench(config.model, config.data, config.seed, train))
        heading = Heading(name, experiment.summary, list(used.values()), command)
        with Board(folder().tensorboard) as board:
            write_results(folder(), heading, results, board, config.figures)
    return results, folder()


def _evaluate(
    model: ZooModel,
    data: Data,
    seed: int,
    trainer: TrainerConfig,
    cautions: list[str],
    unconverged: list[str],
) -> Results:
    results = model.to(_device(trainer)).eval().evaluate(data, seed)
    results.add("train/converged", not unconverged, "1 if every stage of training converged")
    results.warnings[:0] = [*unconverged, *cautions]
    return results


def _data(settings: dict[str, Any], given: Data | None) -> Data:
    if given is None and settings == IN_MEMORY:
        raise RetinazooError(
            "This run was handed its data from Python, so the data cannot be found again. Pass it "
            "to retinazoo.train(resume=..., data=...), or name it to evaluate.py with data=..."
        )
    return open_data(settings) if given is None else given


def _require_type(kind: type[ZooModel], data: object) -> None:
    if not isinstance(data, kind.data_type):
        raise RetinazooError(
            f"The model {kind.name} takes data of the type {kind.data_type.__name__}, and this is "
            f"of the type {type(data).__name__}. Choose other data, or another model."
        )


def _check(model: ZooModel, data: Data) -> list[str]:
    _require_type(type(model), data)
    return model.check_data(data)


def _data_card(data: Data, settings: dict[str, Any]) -> DataCard:
    return DataCard(
        **asdict(data.provenance),
        summary=data.summary(),
        config=settings,
        fingerprint=data.fingerprint(),
    )


def _heading(model: ZooModel, data: Data, settings: dict[str, Any], command: str) -> Heading:
    title = f"{model.name} on {data.provenance.name}"
    return Heading(title, model.summary, [_data_card(data, settings)], command)


def _folder(path: str | None, label: str) -> RunFolder:
    return RunFolder(path) if path else RunFolder.new(label)


@contextmanager
def _opened(config: TrainConfig, label: str) -> Iterator[RunFolder]:
    """The run's folder, locked. An interrupt leaves with the words that continue the run."""
    folder = _folder(config.resume or config.output_dir, label)
    stored = asdict(replace(config, output_dir=str(folder.path), overwrite=False, resume=None))
    with folder.locked():
        if config.resume:
            folder.write_config(stored)
        else:
            folder.begin(stored, config.overwrite)
        try:
            yield folder
        except KeyboardInterrupt:
            words = shlex.quote(f"resume={folder.path}")
            raise KeyboardInterrupt(f"Continue with: python train.py {words}") from None


def _close(model: ZooModel | None, results: Results, folder: RunFolder, display: Display) -> Run:
    display.results(results)
    display.say(f"Report: {folder.report.absolute()}", "bold")
    return Run(model, results.numbers(), results.warnings, folder.path)


def _device(trainer: TrainerConfig) -> torch.device:
    if trainer.accelerator == "cpu":
        return torch.device("cpu")
    device = torch.accelerator.current_accelerator()
    if device is None or not torch.accelerator.is_available():
        raise RetinazooError("This PyTorch finds no GPU. Use trainer=cpu, or install a GPU build.")
    return device


@contextmanager
def _torch_settings(trainer: TrainerConfig) -> Iterator[None]:
    """Set the thread count, and give the caller's threads and random state back afterwards."""
    _device(trainer)
    threads = torch.get_num_threads()
    torch.set_num_threads(trainer.threads or threads)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
