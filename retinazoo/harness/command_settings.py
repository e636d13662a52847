"""What the overrides of `train` and `evaluate` mean. Torch loads only once they are valid."""

from collections.abc import Sequence
from typing import Any

from retinazoo.errors import RetinazooError, listed
from retinazoo.harness.config import (
    EvaluateConfig,
    TrainConfig,
    amend,
    choices,
    compose,
    parse_overrides,
    values_of,
)
from retinazoo.harness.storage.cards import find_model, read_card
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.settings import parse

_FREE_ON_RESUME = (
    "resume",
    "data.path",
    "trainer.accelerator",
    "trainer.devices",
    "trainer.threads",
    "trainer.progress",
)


def train_config(arguments: Sequence[str]) -> TrainConfig:
    settings = train_settings(arguments)
    if "sweep" in settings:
        raise RetinazooError("sweep= describes several runs. Start it with python train.py -m.")
    return parse(TrainConfig, settings, "")


def train_settings(arguments: Sequence[str]) -> dict[str, Any]:
    """A new run's settings or, with `resume=`, the stored ones.

    A run that starts from `init` has that model's settings and data, unless told otherwise.
    """
    overrides = parse_overrides(arguments)
    given = values_of(overrides)
    if given.get("resume") is None:
        if given.get("init") is None or "experiment" in given:
            return compose("train", arguments)
        card = read_card(find_model(str(given["init"])))
        model = {"name": card.model, **card.arguments.get("settings", {})}
        return _compose_over("train", arguments, {"model": model, "data": card.data.config})
    for key in given:
        if key not in _FREE_ON_RESUME:
            raise RetinazooError(
                f"A resumed run keeps its stored settings, so {key} cannot be given. "
                f"Only {', '.join(_FREE_ON_RESUME[1:])} can. To change others, start a new run."
            )
    stored = RunFolder(str(given["resume"])).read_config()
    if "resume" not in stored:
        raise RetinazooError(
            f"{given['resume']} holds no single training run to resume. A sweep continues with "
            "python train.py resume=DIR."
        )
    return amend(stored, overrides)


def evaluate_config(arguments: Sequence[str]) -> EvaluateConfig:
    given = values_of(parse_overrides(arguments))
    if given.get("checkpoint") is None and "analysis" not in given:
        raise RetinazooError(
            "Name the model to evaluate, with checkpoint=NAME_OR_FOLDER, or an analysis, with "
            f"analysis=NAME ({listed(choices('analysis'))})."
        )
    return parse(EvaluateConfig, evaluate_settings(arguments), "")


def evaluate_settings(arguments: Sequence[str]) -> dict[str, Any]:
    """Unless told otherwise, a model is evaluated on its own run's data and seed."""
    name = values_of(parse_overrides(arguments)).get("checkpoint")
    card = None if name is None else read_card(find_model(str(name)))
    config = _compose_over("evaluate", arguments, {"data": card.data.config} if card else {})
    if config["seed"] is None:
        config["seed"] = card.seed if card else 0
    return config


def _compose_over(command: str, arguments: Sequence[str], stored: dict[str, Any]) -> dict[str, Any]:
    """The config, with the `stored` settings for each group that the arguments do not choose."""
    overrides = parse_overrides(arguments)
    kept = {group: x for group, x in stored.items() if group not in values_of(overrides)}
    changes = [item for item in overrides if item.key_or_group.split(".")[0] in kept]
    for key in values_of(overrides):
        if "/" in key and (group := key.split("/")[0]) in kept:
            raise RetinazooError(f"To choose {key.replace('/', '.')}, give {group}=NAME too.")
    config = compose(command, [str(item.input_line) for item in overrides if item not in changes])
    return amend(config | kept, changes)
