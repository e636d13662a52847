"""The one training loop: each stage of a model through `Trainer.fit`."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch import Callback, Trainer

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.config import TrainConfig
from retinazoo.harness.data_sources import IN_MEMORY
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.tensorboard import Board, render
from retinazoo.harness.running import ranks
from retinazoo.harness.running.devices import require_precision
from retinazoo.harness.storage.checkpoint import Position, save_checkpoint
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import Stage, ZooModel
from retinazoo.results import Plot
from retinazoo.seeds import derive_seed


def stages_of(model: ZooModel, data: Data, config: TrainConfig) -> list[Stage]:
    """The model's stages, each knowing how many processes will share it."""
    ranks.refuse_outside_launchers()
    require_precision(model, config.trainer)
    if config.freeze_encoder:
        model.freeze_encoder()
    stages = model.stages(data, config.seed)
    devices = config.trainer.devices
    if devices == 1:
        return stages
    for stage in stages:
        stage.ranks = devices if stage.splits(devices) else 1
    if all(stage.ranks == 1 for stage in stages):
        raise RetinazooError(
            f"{model.name} is fitted to all its data at once, so several processes would each "
            "repeat the same work. Use trainer=cpu, which uses every core, or run a sweep with "
            "hydra/launcher=joblib."
        )
    if config.data == IN_MEMORY:
        raise RetinazooError(
            "Other processes cannot see data in memory. Save it, as with recording.save, and "
            "give data.path; or use trainer=cpu."
        )
    return stages


@dataclass
class Loop:
    """Trains a model from `position` on, and keeps `position` and the checkpoint up to date."""

    model: ZooModel
    position: Position
    folder: RunFolder
    config: TrainConfig
    board: Board | None
    """None on every rank but 0, which alone writes files."""
    display: Display

    def run(self, stages: list[Stage]) -> None:
        position = self.position
        self.save()
        for stage in stages[position.stage :]:
            shared = stage.ranks > 1
            with ranks.leading(self.folder.path, self.config.trainer) if shared else nullcontext():
                self.fit(stage)
            if reason := stage.finish():
                position.unconverged.append(f"Stage '{stage.name}' did not converge: {reason}")
            position.stage, position.epoch = position.stage + 1, 0
            position.stage_state = position.optimizer_state = None
            self.save()

    def save(self) -> None:
        if self.board:
            save_checkpoint(self.folder.checkpoint, self.model, self.position)

    def log(
        self, stage: Stage, step: int, values: dict[str, float], plots: dict[str, Plot]
    ) -> None:
        self.position.history.setdefault(stage.name, []).append(values)
        if self.board:
            self.board.scalars({f"{stage.name}/{name}": x for name, x in values.items()}, step)
            for name, plot in plots.items() if self.config.figures else ():
                self.board.image(f"{stage.name}/{name}", render(plot), step)

    def fit(self, stage: Stage) -> None:
        stage.epoch = self.position.epoch
        stage.saved_state = self.position.stage_state
        self.model.stage = stage
        self.model.automatic_optimization = stage.has_optimizer
        steps, shared = stage.steps_per_epoch, stage.ranks > 1
        with (
            self.display.bar(stage.name, stage.epochs * steps, stage.epoch * steps) as update,
            _tamed_lightning(),
        ):
            trainer = Trainer(
                accelerator=self.config.trainer.accelerator,
                devices=stage.ranks,
                strategy=ranks.strategy(stage.rank, stage.ranks) if shared else "auto",
                plugins=None if shared else [LightningEnvironment()],
                use_distributed_sampler=False,
                max_epochs=stage.epochs - stage.epoch,
                gradient_clip_val=stage.gradient_clip,
                callbacks=[_Supervisor(self, stage, update)],
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
            try:
                trainer.fit(self.model.train(), range(steps))
            finally:
                self.model.trainer = None
                del self.model.stage


class _Supervisor(Callback):
    """Seeds, watches, logs and checkpoints one stage."""

    def __init__(self, loop: Loop, stage: Stage, update: Callable[[int, str], None]) -> None:
        self._loop, self._stage, self._update = loop, stage, update
        self._losses: list[float] = []
        self._note = ""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        if state := self._loop.position.optimizer_state:
            trainer.optimizers[0].load_state_dict(state)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        stage = self._stage
        seed = derive_seed(self._loop.config.seed, stage.name, stage.epoch)
        torch.manual_seed(seed + stage.rank)
        self._losses = []

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._losses.append(float(trainer.strategy.reduce(outputs["loss"])))
        if not math.isfinite(self._losses[-1]):
            raise self._diverged(f"The loss became non-finite ({self._losses[-1]})")
        self._update(self._step, self._note)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        loop, stage, position = self._loop, self._stage, self._loop.position
        if not all(parameter.isfinite().all() for parameter in module.parameters()):
            raise self._diverged("The weights became non-finite")
        if stage.ranks > 1:
            ranks.require_equal_weights(module)
        epoch = stage.end_epoch()
        values = {"loss": sum(self._losses) / len(self._losses), **epoch.metrics}
        loop.log(stage, self._step, values, epoch.plots)
        self._note = "  ".join(f"{name} {value:.4g}" for name, value in values.items())
        self._update(self._step, self._note)

        stage.epoch += 1
        trainer.should_stop = trainer.strategy.broadcast(epoch.stop) or stage.epoch == stage.epochs
        if not trainer.should_stop:  # the last epoch is saved with the finished stage
            position.epoch = stage.epoch
            position.stage_state = None if stage.state is None else vars(stage.state)
            if stage.has_optimizer:
                position.optimizer_state = trainer.optimizers[0].state_dict()
            loop.save()

    @property
    def _step(self) -> int:
        return self._stage.epoch * self._stage.steps_per_epoch + len(self._losses)

    def _diverged(self, what: str) -> RetinazooError:
        stage = self._stage
        return RetinazooError(
            f"{what} in stage '{stage.name}', at epoch {stage.epoch + 1}, step {self._step}. "
            f"The last good checkpoint is kept in {self._loop.folder.checkpoint}. Start again with "
            f"a {'lower learning rate' if stage.has_optimizer else 'stronger penalty'}."
        )


@contextmanager
def _tamed_lightning() -> Iterator[None]:
    """Silence Lightning's advice, and let an interrupt reach the caller as what it is.

    Lightning answers Ctrl-C by ignoring all later ones and exiting the interpreter.
    """
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    on_interrupt = signal.getsignal(signal.SIGINT)
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
