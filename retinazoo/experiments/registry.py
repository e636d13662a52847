"""Experiments by name. Each is a dataclass of settings, with a `summary` and a `run` method."""

from collections.abc import Mapping
from typing import Any, Protocol

from retinazoo.experiments.base import Bench
from retinazoo.experiments.efficient_coding import (
    DirectionSelectivity,
    FoveaPeriphery,
    MosaicAlignment,
)
from retinazoo.experiments.two_step_table import TwoStepTable
from retinazoo.results import Results
from retinazoo.settings import parse_named


class Experiment(Protocol):
    @property
    def summary(self) -> str: ...

    def run(self, bench: Bench) -> Results: ...


EXPERIMENTS: dict[str, type[Any]] = {
    "direction_selectivity": DirectionSelectivity,
    "fovea_periphery": FoveaPeriphery,
    "mosaic_alignment": MosaicAlignment,
    "two_step_table": TwoStepTable,
}


def open_experiment(settings: Mapping[str, Any]) -> Experiment:
    return parse_named(EXPERIMENTS, settings, "experiment")
