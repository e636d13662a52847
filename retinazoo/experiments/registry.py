"""Experiments and analyses by name. Each is a dataclass of settings, with `summary` and `run`."""

from collections.abc import Mapping
from typing import Any, Protocol

from retinazoo.experiments.base import Bench, Subject
from retinazoo.experiments.bistability import Bistability
from retinazoo.experiments.closed_loop import ClosedLoop
from retinazoo.experiments.compression import Compression
from retinazoo.experiments.efficient_coding import (
    DirectionSelectivity,
    FoveaPeriphery,
    MosaicAlignment,
)
from retinazoo.experiments.expansion_accuracy import ExpansionAccuracy
from retinazoo.experiments.information import InformationAnalysis
from retinazoo.experiments.outer_retina import Architectures, OilDroplets, OpsinShift
from retinazoo.experiments.overview import Overview
from retinazoo.experiments.synergy_by_scale import SynergyByScale
from retinazoo.experiments.synergy_theory import SynergyTheory
from retinazoo.experiments.two_step_table import TwoStepTable
from retinazoo.results import Results
from retinazoo.settings import parse_named


class Experiment(Protocol):
    @property
    def summary(self) -> str: ...

    def run(self, bench: Bench) -> Results: ...


class Analysis(Protocol):
    @property
    def summary(self) -> str: ...

    def run(self, subject: Subject) -> Results: ...


ANALYSES: dict[str, type[Any]] = {
    "bistability": Bistability,
    "closed_loop": ClosedLoop,
    "compression": Compression,
    "information": InformationAnalysis,
    "overview": Overview,
    "synergy_theory": SynergyTheory,
}
EXPERIMENTS: dict[str, type[Any]] = {
    "architectures": Architectures,
    "direction_selectivity": DirectionSelectivity,
    "expansion_accuracy": ExpansionAccuracy,
    "fovea_periphery": FoveaPeriphery,
    "mosaic_alignment": MosaicAlignment,
    "oil_droplets": OilDroplets,
    "opsin_shift": OpsinShift,
    "synergy_by_scale": SynergyByScale,
    "two_step_table": TwoStepTable,
}


def open_experiment(settings: Mapping[str, Any]) -> Experiment:
    return parse_named(EXPERIMENTS, settings, "experiment")


def open_analysis(settings: Mapping[str, Any]) -> Analysis:
    return parse_named(ANALYSES, settings, "analysis")
