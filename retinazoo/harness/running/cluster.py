"""Processes that torchrun or srun started, on one machine or several.

Each runs the same command. Rank 0 carries out the run, and alone writes files. The others wait for
its messages: one with the checkpoint of each stage that they share, and a last one with the end.
So they need the data, and not the run folder.
"""

import atexit
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import torch
from lightning.fabric.plugins.environments import SLURMEnvironment
from torch import distributed

from retinazoo.errors import RetinazooError
from retinazoo.harness.run_config import TrainConfig, TrainerConfig
from retinazoo.harness.running.places import Place, under_srun

_PATIENCE = timedelta(days=7)  # for the stages and the scoring that rank 0 does alone

_messages: Any = None
"""The group of processes that carries the messages, while a run lasts."""


@dataclass(frozen=True)
class SharedStage:
    config: TrainConfig
    folder: str
    checkpoint: bytes


@dataclass(frozen=True)
class Failure:
    reason: str


@contextmanager
def joined(place: Place, trainer: TrainerConfig) -> Iterator[None]:
    """The group is kept for any later run of the same script, since its store cannot be reused."""
    global _messages
    if not distributed.is_initialized():
        address = "env://"
        if under_srun():
            slurm = SLURMEnvironment(auto_requeue=False)
            address = f"tcp://{slurm.main_address}:{slurm.main_port}"
        if trainer.accelerator == "gpu":
            torch.accelerator.set_device_index(place.local_rank)
        backend = "gloo" if trainer.accelerator == "cpu" else "nccl"
        try:
            distributed.init_process_group(
                backend, address, world_size=place.ranks, rank=place.rank
            )
        except (RuntimeError, ValueError) as error:
            raise RetinazooError(
                f"The {place.ranks} processes did not all meet ({_first_line(error)}). Check that "
                "the launcher started each, and that the nodes reach MASTER_ADDR and MASTER_PORT."
            ) from None
        atexit.register(_leave)
    _messages = distributed.new_group(backend="gloo", timeout=_PATIENCE)
    try:
        yield
    except BaseException as error:
        if place.rank == 0 and _messages is not None and isinstance(error, RetinazooError):
            send(Failure(str(error)))
        raise
    finally:
        _messages = None


def _leave() -> None:
    if distributed.is_initialized():
        distributed.destroy_process_group()


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200]


@contextmanager
def together() -> Iterator[None]:
    """Work that needs every rank. After an error the others may be anywhere, so none is told."""
    global _messages
    try:
        yield
    except BaseException as error:
        _messages = None
        lost = isinstance(error, RuntimeError) and any(
            word in str(error).lower() for word in ("gloo", "nccl", "connection")
        )
        if not lost:
            raise
        raise RetinazooError(
            "Another process of this run ended early; see its output. Launch it again with "
            "resume= and the run's folder."
        ) from None


def send(message: object) -> None:
    with together():
        distributed.broadcast_object_list([message], 0, _messages)


def receive() -> Any:
    box: list[Any] = [None]
    with together():
        distributed.broadcast_object_list(box, 0, _messages)
    if isinstance(box[0], Failure):
        raise RetinazooError(f"Rank 0 stopped: {box[0].reason}")
    return box[0]


def agree_to_start(problem: str | None = None) -> None:
    """Each rank says what keeps it from starting a stage, if anything, and all hear it."""
    problems: list[Any] = [None] * distributed.get_world_size()
    with together():
        distributed.all_gather_object(problems, problem, _messages)
        for rank, found in enumerate(problems):
            if found:
                raise RetinazooError(f"Rank {rank} cannot start: {found}")


@contextmanager
def leading(stage: SharedStage) -> Iterator[None]:
    send(stage)
    agree_to_start()
    with together():
        yield
