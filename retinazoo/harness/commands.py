"""What the overrides of `train` and `evaluate` mean. Torch loads only once they are valid."""

from collections.abc import Sequence

from retinazoo.errors import RetinazooError, listed
from retinazoo.harness.cards import find_model, read_card
from retinazoo.harness.config import (
    EvaluateConfig,
    TrainConfig,
    amend,
    choices,
    compose,
    parse_overrides,
)
from retinazoo.harness.run_folder import RunFolder
from retinazoo.settings import parse

_FREE_ON_RESUME = (
    "resume",
    "data.path",
    "trainer.accelerator",
    "trainer.threads",
    "trainer.progress",
)


def train_config(arguments: Sequence[str]) -> TrainConfig:
    """A new run's config or, with `resume=`, the stored one."""
    overrides = parse_overrides(arguments)
    resume = {item.key_or_group: item.value() for item in overrides}.get("resume")
    if resume is None:
        return parse(TrainConfig, compose("train", arguments), "")
    for item in overrides:
        if item.key_or_group not in _FREE_ON_RESUME:
            raise RetinazooError(
                f"A resumed run keeps its stored settings, so {item.key_or_group} cannot be given. "
                f"Only {', '.join(_FREE_ON_RESUME[1:])} can. To change others, start a new run."
            )
    stored = RunFolder(str(resume)).read_config()
    if "resume" not in stored:
        raise RetinazooError(f"{resume} holds an evaluation, which has no training to resume.")
    return parse(TrainConfig, amend(stored, overrides), "")


def evaluate_config(arguments: Sequence[str]) -> EvaluateConfig:
    """Unless told otherwise, a model is evaluated on its own run's data and seed."""
    overrides = parse_overrides(arguments)
    given = {item.key_or_group: item.value() for item in overrides}
    card = None
    if given.get("checkpoint") is not None:
        card = read_card(find_model(str(given["checkpoint"])))
    elif "analysis" not in given:
        raise RetinazooError(
            "Name the model to evaluate, with checkpoint=NAME_OR_FOLDER, or an analysis, with "
            f"analysis=NAME ({listed(choices('analysis'))})."
        )
    own_data = card is not None and "data" not in given
    changes = [item for item in overrides if own_data and item.key_or_group.startswith("data.")]
    config = compose(
        "evaluate", [str(item.input_line) for item in overrides if item not in changes]
    )
    if card and own_data:
        config = amend({**config, "data": card.data.config}, changes)
    if config["seed"] is None:
        config["seed"] = card.seed if card else 0
    return parse(EvaluateConfig, config, "")
