"""Training, evaluation and data for notebooks and scripts."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, overload

from retinazoo.data.provenance import Data
from retinazoo.data.recording import Recording
from retinazoo.datasets.registry import DataSet
from retinazoo.errors import RetinazooError, RetinazooWarning
from retinazoo.harness.command_settings import evaluate_config, train_config
from retinazoo.harness.config import compose, override
from retinazoo.harness.data_sources import IN_MEMORY, open_data
from retinazoo.harness.running.evaluate_command import evaluate_run
from retinazoo.harness.running.run import Run
from retinazoo.harness.running.train_command import train_run


def train(
    model: str | None = None,
    data: str | Data | None = None,
    *,
    seed: int | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    resume: str | os.PathLike[str] | None = None,
    init: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Do what `python train.py` does, with the same defaults.

    Args:
        model: a model's name.
        data: a data set's name, or the data itself, such as a `Recording`.
        init: a trained model to start from, by name or folder.
        overrides: any other config keys, as in `{"model.noise": "bernoulli"}`.

    Returns:
        The run, with `model`, `metrics`, `warnings`, `path` and `report`.
    """
    named = {"model": model, "seed": seed, "output_dir": output_dir, "resume": resume, "init": init}
    arguments, given = _arguments(named, data, overrides)
    config = train_config(arguments)
    if given is not None and resume is None:
        config = replace(config, data=IN_MEMORY)
    return _warned(train_run(config, f"retinazoo.train: {' '.join(arguments)}", given))


def evaluate(
    checkpoint: str | os.PathLike[str] | None = None,
    data: str | Data | None = None,
    *,
    analysis: str | None = None,
    seed: int | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Do what `python evaluate.py` does. `data` and `overrides` are as in `train`."""
    named = {"checkpoint": checkpoint, "analysis": analysis, "seed": seed, "output_dir": output_dir}
    arguments, given = _arguments(named, data, overrides)
    config = evaluate_config(arguments)
    if given is not None:
        config = replace(config, data=IN_MEMORY)
    return _warned(evaluate_run(config, f"retinazoo.evaluate: {' '.join(arguments)}", given))


def _arguments(
    named: dict[str, Any], data: str | Data | None, overrides: Mapping[str, Any] | None
) -> tuple[list[str], Data | None]:
    """The command line that a call stands for, and any data in memory."""
    name, given = (data, None) if data is None or isinstance(data, str) else (None, data)
    if given is not None and not hasattr(given, "provenance"):
        raise RetinazooError(
            f"data must be a name or a data set, not a {type(given).__name__}. "
            "Wrap spikes with retinazoo.Recording.from_arrays."
        )
    values = {key: value for key, value in (named | {"data": name}).items() if value is not None}
    values.update(overrides or {})
    if given is not None and any(key.split(".")[0] == "data" for key in values):
        raise RetinazooError("data.* settings apply to named data, and not to data in memory.")
    return [override(key, value) for key, value in values.items()], given


def _warned(run: Run) -> Run:
    for warning in run.warnings:
        warnings.warn(warning, RetinazooWarning, stacklevel=3)
    return run


@overload
def load_data(
    name: Literal["file"], *, config_dir: str | os.PathLike[str] | None = None, **settings: Any
) -> Recording: ...


@overload
def load_data(
    name: str, *, config_dir: str | os.PathLike[str] | None = None, **settings: Any
) -> DataSet: ...


def load_data(
    name: str, *, config_dir: str | os.PathLike[str] | None = None, **settings: Any
) -> DataSet:
    """The data that `data=name` gives, as in `load_data("file", path="cells.npz")`.

    It is a `Recording`, unless the name stands for images, movies, spectra or closed-loop trials.
    """
    changes = [override(f"data.{key}", value) for key, value in settings.items()]
    chosen = [override("data", name), override("config_dir", config_dir)]
    return open_data(compose("train", chosen + changes)["data"])
