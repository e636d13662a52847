"""A finished run, as `train` and `evaluate` return it."""

from dataclasses import dataclass
from pathlib import Path

from retinazoo.harness.reporting.console import Display
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from retinazoo.results import Results


@dataclass(frozen=True)
class Run:
    """What `train` and `evaluate` return."""

    model: ZooModel | None
    """None for an experiment, and for an analysis of data alone."""
    metrics: dict[str, float]
    warnings: list[str]
    path: Path
    """The run folder."""

    @property
    def report(self) -> Path:
        """The run's report.html."""
        return RunFolder(self.path).report


def folder_for(path: str | None, label: str) -> RunFolder:
    return RunFolder(path) if path else RunFolder.new(label)


def close(model: ZooModel | None, results: Results, folder: RunFolder, display: Display) -> Run:
    display.results(results)
    display.verdict(results.verdict)
    display.say(f"Report: {folder.report.absolute()}", "bold")
    return Run(model, results.numbers(), results.warnings, folder.path)
