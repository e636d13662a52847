"""What the benchmarks share."""

import platform
import time
from collections.abc import Callable
from statistics import median
from typing import Any

import torch

import retinazoo
from retinazoo.harness.config import compose, override
from retinazoo.models.base import Stage
from retinazoo.models.registry import model_class


def describe_machine() -> None:
    print(f"{platform.machine()}, {torch.get_num_threads()} threads, torch {torch.__version__}")


def timed(
    work: Callable[[], Any], repeats: int = 1, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The median time of `work` in seconds, and its last result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = work()
        times.append(clock() - start)
    return median(times), result


def model_maker(name: str, overrides: dict[str, Any]) -> Callable[[Any], Any]:
    """A function from data to an untrained model, with the config already read."""
    arguments = [f"model={name}", *(override(*item) for item in overrides.items())]
    settings = compose("train", arguments)["model"]
    del settings["name"]
    return lambda data: model_class(name).for_data(settings, data, retinazoo.load)


def solve(stage: Stage) -> None:
    """Run a stage that needs no optimizer, without checkpoints or logs."""
    stage.prepare()
    for epoch in range(stage.epochs):
        stage.epoch = epoch
        stage.step(epoch)
        if stage.end_epoch().stop:
            return
    raise RuntimeError(stage.finish())
