"""The one training loop: each stage of a model through `Trainer.fit`."""

import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers.logger import DummyLogger

from retinazoo.errors import RetinazooError
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.reporting.tensorboard import Board, render
from retinazoo.harness.run_config import TrainConfig
from retinazoo.harness.running import cluster, ranks
from retinazoo.harness.running.callbacks_and_loggers import (
    for_other_ranks,
    for_stage,
    require_monitored,
    storable_states,
)
from retinazoo.harness.running.devices import mixed_precision
from retinazoo.harness.running.places import Place, launched
from retinazoo.harness.storage.checkpoint import Position, save_checkpoint
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import Stage, ZooModel
from retinazoo.results import Plot
from retinazoo.seeds import derive_seed

_STEPS_BETWEEN_LOGS = 50  # of what a user's callbacks log at every step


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
    callbacks: list[Callback] | None = None
    """A user's. It is None only if no rank has any."""

    def run(self, stages: list[Stage]) -> None:
        position = self.position
        self.save()
        for stage in stages[position.stage :]:
            with self._leading() if stage.ranks > 1 else nullcontext():
                cut_short = self.fit(stages)
            reason = stage.finish()
            if cut_short:
                reason = f"a callback stopped it after epoch {stage.epoch}."
            if reason:
                position.unconverged.append(f"Stage '{stage.name}' did not converge: {reason}")
            position.stage, position.epoch = position.stage + 1, 0
            position.stage_state = position.optimizer_state = None
            position.precision_state = {}
            self.save()

    def _leading(self) -> AbstractContextManager[None]:
        if launched(self.config.trainer):
            checkpoint = self.folder.checkpoint.read_bytes()
            return cluster.leading(
                cluster.SharedStage(self.config, str(self.folder.path), checkpoint)
            )
        sent = None if self.callbacks is None else for_other_ranks(self.callbacks)
        return ranks.leading(self.folder.path, self.config.trainer, sent)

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

    def fit(self, stages: list[Stage]) -> bool:
        """Fit the stage that `position` stands at. Says whether a callback cut it short."""
        stage = stages[self.position.stage]
        stage.epoch, stage.saved_state = self.position.epoch, self.position.stage_state
        self.model.stage = stage
        self.model.automatic_optimization = stage.has_optimizer
        theirs = for_stage(self.callbacks or [], stage.name, [x.name for x in stages])
        steps = stage.steps_per_epoch
        with (
            self.display.bar(stage.name, stage.epochs * steps, stage.epoch * steps) as update,
            _tamed_lightning(),
        ):
            supervisor = _Supervisor(self, stage, update)
            ours = _Checkpointer(self, stage, theirs), supervisor
            try:
                trainer = self._trainer(stage, [*ours, *theirs, _Closer(self, theirs)])
                # So that callbacks and loggers count on from where a resumed stage stands.
                epochs: Any = trainer.fit_loop.epoch_progress.current
                epochs.processed = epochs.completed = stage.epoch
                trainer.fit(self.model.train(), range(steps))
            except MisconfigurationException as error:
                raise RetinazooError(f"Lightning refuses these settings: {error}") from None
            finally:
                self.model.trainer, self.model.automatic_optimization = None, True
                del self.model.stage
        return not supervisor.ended

    def _trainer(self, stage: Stage, callbacks: list[Callback]) -> Trainer:
        settings, shared = self.config.trainer, stage.ranks > 1
        place = Place(stage.rank, stage.ranks, stage.rank, stage.ranks)
        place = (launched(settings) or place) if shared else place
        plugins: list[Any] = [] if shared else [LightningEnvironment()]
        if stage.autocast:
            plugins.append(mixed_precision(settings))
        loggers = self.board.loggers if self.board else [DummyLogger()]

        def has(kind: type) -> bool:
            return any(isinstance(callback, kind) for callback in callbacks)

        return Trainer(
            accelerator=settings.accelerator,
            devices=place.per_node,
            num_nodes=place.nodes,
            strategy=ranks.strategy(place) if shared else "auto",
            plugins=plugins,
            use_distributed_sampler=False,
            max_epochs=stage.epochs,
            limit_val_batches=0,
            gradient_clip_val=stage.gradient_clip,
            callbacks=callbacks,
            logger=False if self.callbacks is None else loggers,
            log_every_n_steps=min(stage.steps_per_epoch, _STEPS_BETWEEN_LOGS),
            default_root_dir=self.folder.lightning,
            enable_checkpointing=has(Checkpoint),
            enable_progress_bar=has(ProgressBar),
            enable_model_summary=False,
        )


class _Supervisor(Callback):
    """Seeds, watches and logs one stage. It acts before a user's callbacks."""

    def __init__(self, loop: Loop, stage: Stage, update: Callable[[int, str], None]) -> None:
        self._loop, self._stage, self._update = loop, stage, update
        self._losses: list[float] = []
        self._note = ""
        self.ended = False
        """Whether the stage has come to its own end."""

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
        loop, stage = self._loop, self._stage
        if not all(parameter.isfinite().all() for parameter in module.parameters()):
            raise self._diverged("The weights became non-finite")
        if stage.ranks > 1:
            ranks.require_equal_weights(module)
        epoch = stage.end_epoch()
        values = {"loss": sum(self._losses) / len(self._losses), **epoch.metrics}
        loop.log(stage, self._step, values, epoch.plots)
        self._note = "  ".join(f"{name} {value:.4g}" for name, value in values.items())
        self._update(self._step, self._note)

        trainer.callback_metrics.update(
            {
                f"{stage.name}/{name}": torch.tensor(float(x), dtype=torch.float32)
                for name, x in values.items()
            }
        )
        stage.epoch += 1
        self.ended = trainer.strategy.broadcast(epoch.stop) or stage.epoch == stage.epochs
        trainer.should_stop |= self.ended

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


class _Checkpointer(Callback):
    """Saves a stage's position between its epochs, and restores it."""

    def __init__(self, loop: Loop, stage: Stage, theirs: list[Callback]) -> None:
        self._loop, self._stage, self._theirs = loop, stage, theirs

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        position = self._loop.position
        if position.optimizer_state:
            trainer.optimizers[0].load_state_dict(position.optimizer_state)
        if position.precision_state:
            trainer.precision_plugin.load_state_dict(position.precision_state)
        for callback in self._theirs:
            if state := position.callback_states.get(callback.state_key):
                callback.load_state_dict(state)

    def on_train_epoch_start(self, trainer: Trainer, module: Any) -> None:
        """Early stopping decides last of all, so an epoch is saved only as the next one begins."""
        if self._stage.epoch == self._loop.position.epoch:
            return
        position, stage = self._loop.position, self._stage
        position.epoch = stage.epoch
        position.stage_state = None if stage.state is None else vars(stage.state)
        if stage.has_optimizer:
            position.optimizer_state = trainer.optimizers[0].state_dict()
        position.precision_state = trainer.precision_plugin.state_dict()
        position.callback_states |= storable_states(self._theirs)
        self._loop.save()

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """The last epoch is saved with the finished stage."""
        self._loop.position.callback_states |= storable_states(self._theirs)


class _Closer(Callback):
    """Checks on a user's callbacks, once they have had their turn."""

    def __init__(self, loop: Loop, theirs: list[Callback]) -> None:
        self._loop, self._theirs = loop, theirs

    def _agree_on_stopping(self, trainer: Trainer) -> None:
        """A callback may run on one rank only."""
        if self._loop.callbacks is not None:
            stop = trainer.strategy.reduce_boolean_decision(bool(trainer.should_stop), all=False)
            trainer.should_stop = stop

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self._agree_on_stopping(trainer)

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        require_monitored(self._theirs, trainer.callback_metrics)
        self._agree_on_stopping(trainer)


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
