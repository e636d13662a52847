"""The steps that training and evaluation share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.config import TrainerConfig
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.report import Heading
from retinazoo.harness.sources import open_data
from retinazoo.harness.storage.cards import DataCard
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from retinazoo.progress import no_bar
from retinazoo.results import Results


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


def score(
    model: ZooModel,
    data: Data,
    seed: int,
    trainer: TrainerConfig,
    cautions: list[str],
    unconverged: list[str],
) -> Results:
    model.bar = Display(trainer.progress).bar
    try:
        results = model.to(_device(trainer)).eval().evaluate(data, seed)
    finally:
        model.bar = no_bar
    results.add("train/converged", not unconverged, "1 if every stage of training converged")
    results.warnings[:0] = [*unconverged, *cautions]
    return results


def given_or_opened(settings: dict[str, Any], given: Data | None) -> Data:
    return open_data(settings) if given is None else given


def require_type(kind: type[ZooModel], data: object) -> None:
    if not isinstance(data, kind.data_type):
        raise RetinazooError(
            f"The model {kind.name} takes data of the type {kind.data_type.__name__}, and this is "
            f"of the type {type(data).__name__}. Choose other data, or another model."
        )


def check(model: ZooModel, data: Data) -> list[str]:
    require_type(type(model), data)
    return model.check_data(data)


def data_card(data: Data, settings: dict[str, Any]) -> DataCard:
    return DataCard(
        **asdict(data.provenance),
        summary=data.summary(),
        config=settings,
        fingerprint=data.fingerprint(),
    )


def heading_of(
    model: ZooModel, data: Data, settings: dict[str, Any], command: str, earlier: list[DataCard]
) -> Heading:
    """It credits the data at hand first, and then any `earlier` data that shaped the weights."""
    title = f"{model.name} on {data.provenance.name}"
    summary = " ".join([model.summary, *model.describe_choices()])
    return Heading(title, summary, distinct([data_card(data, settings), *earlier]), command)


def distinct(cards: list[DataCard]) -> list[DataCard]:
    prints = [card.fingerprint for card in cards]
    return [card for place, card in enumerate(cards) if card.fingerprint not in prints[:place]]


def folder_for(path: str | None, label: str) -> RunFolder:
    return RunFolder(path) if path else RunFolder.new(label)


def close(model: ZooModel | None, results: Results, folder: RunFolder, display: Display) -> Run:
    display.results(results)
    display.verdict(results.verdict)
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
def torch_settings(trainer: TrainerConfig) -> Iterator[None]:
    """Set the thread count, and give the caller's threads and random state back afterwards."""
    _device(trainer)
    threads = torch.get_num_threads()
    torch.set_num_threads(trainer.threads or threads)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
