"""The device and the threads that a run computes on."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from retinazoo.errors import RetinazooError
from retinazoo.harness.config import TrainerConfig


def device_of(trainer: TrainerConfig) -> torch.device:
    if trainer.accelerator == "cpu":
        return torch.device("cpu")
    device = torch.accelerator.current_accelerator()
    if device is None or not torch.accelerator.is_available():
        raise RetinazooError("This PyTorch finds no GPU. Use trainer=cpu, or install a GPU build.")
    return device


@contextmanager
def torch_settings(trainer: TrainerConfig) -> Iterator[None]:
    """Set the thread count, and give the caller's threads and random state back afterwards."""
    device_of(trainer)
    threads = torch.get_num_threads()
    torch.set_num_threads(trainer.threads or threads)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
