"""The checked settings of a run. conf/ holds their defaults and meanings."""

from dataclasses import dataclass, field
from typing import Any, Literal

from retinazoo.errors import RetinazooError
from retinazoo.settings import Count, Whole


@dataclass(frozen=True)
class TrainerConfig:
    accelerator: Literal["cpu", "gpu"]
    precision: Literal[32, 64, "bf16-mixed", "16-mixed"]
    devices: Count
    threads: Count | None
    progress: bool
    num_nodes: Count | None = None


@dataclass(frozen=True)
class RunConfig:
    trainer: TrainerConfig
    seed: Whole
    output_dir: str | None
    overwrite: bool
    figures: bool
    config_dir: str | None
    config_name: str | None = field(default=None, kw_only=True)
    imports: list[str] = field(default_factory=list, kw_only=True)
    """A record of what the command imported. Reading it back imports nothing."""
    logger: dict[str, Any] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class TrainConfig(RunConfig):
    data: dict[str, Any]
    model: dict[str, Any]
    resume: str | None
    init: str | None
    freeze_encoder: bool
    experiment: dict[str, Any] | None = None
    callbacks: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.freeze_encoder and not self.init:
            raise RetinazooError("freeze_encoder keeps a trained encoder. Name one with init=.")
        if self.init and self.experiment:
            raise RetinazooError("An experiment trains its own models. Leave out init=.")


@dataclass(frozen=True)
class EvaluateConfig(RunConfig):
    checkpoint: str | None
    data: dict[str, Any] | None = None
    analysis: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.trainer.devices * (self.trainer.num_nodes or 1) > 1:
            raise RetinazooError("An evaluation runs in one process. Use trainer.devices=1.")
