"""Runs an experiment: lends it data and training, and writes its report."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from typing import Any

from retinazoo.datasets.registry import DataSet
from retinazoo.harness.data_sources import open_data
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.report import Heading, write_results
from retinazoo.harness.run_config import TrainConfig
from retinazoo.harness.running.callbacks_and_loggers import (
    opened_board,
    require_loggers,
)
from retinazoo.harness.running.credits import data_card
from retinazoo.harness.running.from_python import FromPython
from retinazoo.harness.running.scoring import check, score
from retinazoo.harness.running.training import (
    opened_folder,
    require_a_start,
    require_same_data,
    train_model,
)
from retinazoo.harness.storage.cards import DataCard, read_card
from retinazoo.harness.storage.export import load
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.results import Results
from retinazoo.studies.contexts import ExperimentContext, Fitted
from retinazoo.studies.registry import open_experiment


def run_experiment(
    config: TrainConfig, command: str, display: Display, given: FromPython
) -> tuple[Results, RunFolder]:
    assert config.experiment is not None
    experiment = open_experiment(config.experiment)
    name = config.experiment["name"]
    require_loggers(config.logger)
    configured = cache(partial(open_data, config.data))
    cards: dict[str, DataCard] = {}  # by the repr of the config that gave the data
    trained: list[str] = []
    with ExitStack() as stack:

        @cache
        def folder() -> RunFolder:
            """Opened only once the experiment's checks and the first run's have passed."""
            return stack.enter_context(opened_folder(config, f"{name}.{config.data['name']}"))

        def load_data(source: dict[str, Any]) -> DataSet:
            data = configured() if source == config.data else open_data(source)
            if repr(source) not in cards:
                cards[repr(source)] = data_card(data, source)
            return data

        def train(label: str, model: dict[str, Any], source: dict[str, Any], seed: int) -> Fitted:
            data = load_data(source)
            about = cards[repr(source)]
            single = replace(config, model=model, data=source, seed=seed, experiment=None)
            if not trained:
                require_a_start(single, data)
            trained.append(label)
            part = RunFolder(folder().parts / label)
            if part.finished:
                done, card = load(part.path), read_card(part.model)
                require_same_data(card.data.fingerprint, about, part.path)
                warnings = check(done, data)
                results = score(done, data, seed, config.trainer, warnings, card.unconverged)
                return Fitted(done, results)
            single = replace(
                single,
                output_dir=str(part.path),
                resume=str(part.path) if part.config.exists() else None,
                figures=config.figures and seed == config.seed,
            )
            return train_model(single, command, data, about, display, replace(given, loggers=()))[0]

        context = ExperimentContext(
            config.model, config.data, config.seed, train, load_data, load, display.bar
        )
        results = experiment.run(context)
        credited: dict[str, DataCard] = {}
        for card in cards.values():
            credited.setdefault(card.name, card)
        heading = Heading(name, experiment.summary, list(credited.values()), command)
        with opened_board(folder(), config.logger, given.loggers) as board:
            write_results(folder(), heading, results, board, config.figures)
    return results, folder()
