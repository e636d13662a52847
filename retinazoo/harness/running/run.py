"""A finished run, as `train` and `evaluate` return it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from retinazoo.harness.reporting.console import Display
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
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


def folder_for(path: str | None, label: str) -> RunFolder:
    return RunFolder(path) if path else RunFolder.new(label)


def close(model: ZooModel | None, results: Results, folder: RunFolder, display: Display) -> Run:
    display.results(results)
    display.verdict(results.verdict)
    display.say(f"Report: {folder.report.absolute()}", "bold")
    return Run(model, results.numbers(), results.warnings, folder.path)
