"""The device and the threads that a run computes on."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from lightning.pytorch.plugins import MixedPrecision

from retinazoo.errors import RetinazooError
from retinazoo.harness.run_config import TrainerConfig
from retinazoo.models.base import ZooModel
from retinazoo.tensors import has_doubles


def device_of(trainer: TrainerConfig) -> torch.device:
    if trainer.accelerator == "cpu":
        return torch.device("cpu")
    device = torch.accelerator.current_accelerator()
    if device is None or not torch.accelerator.is_available():
        raise RetinazooError("This PyTorch finds no GPU. Use trainer=cpu, or install a GPU build.")
    return device


def mixed_precision(trainer: TrainerConfig) -> MixedPrecision:
    kind = device_of(trainer).type
    if trainer.precision == "16-mixed":
        return MixedPrecision("16-mixed", kind, torch.amp.GradScaler(kind))
    return MixedPrecision("bf16-mixed", kind)


def require_precision(model: ZooModel, trainer: TrainerConfig) -> None:
    if not has_doubles(device_of(trainer)) and next(model.parameters()).dtype == torch.float64:
        raise RetinazooError(
            "This model is in double precision, which Apple's GPUs lack. Use trainer=cpu, or train "
            "it with trainer.precision=32."
        )


@contextmanager
def torch_settings(trainer: TrainerConfig) -> Iterator[None]:
    """Set the threads and switch gradients on. The caller's settings come back afterwards."""
    device_of(trainer)
    threads = torch.get_num_threads()
    torch.set_num_threads(trainer.threads or threads)
    try:
        with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        torch.set_num_threads(threads)
