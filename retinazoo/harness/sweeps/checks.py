"""What a sweep checks before it replaces earlier trials, or keeps them."""

from contextlib import suppress
from dataclasses import asdict
from functools import cache

import yaml

from retinazoo.errors import RetinazooError, listed
from retinazoo.harness.command_settings import train_config
from retinazoo.harness.config import flattened, inputs_of
from retinazoo.harness.data_sources import open_data
from retinazoo.harness.run_config import TrainConfig
from retinazoo.harness.storage.cards import CARD, read_card
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.harness.sweeps.plan import Plan, Trial


def require_a_replacement(root: RunFolder, plan: Plan, trials: list[Trial]) -> None:
    """Earlier results go only if some new trial can start, and none of them reads those results."""
    from retinazoo.harness.running.train_command import rehearse

    configs, errors = _configs(plan, trials), []
    for config in configs.values():
        root.require_to_spare(inputs_of(asdict(config)))
    for config in configs.values():
        try:
            return rehearse(config)
        except RetinazooError as error:
            errors.append(error)
    raise errors[0]


def outdated(root: RunFolder, plan: Plan, trials: list[Trial]) -> list[str]:
    """Warnings about earlier trials that their commands would now run differently."""
    changed_keys: dict[str, None] = {}
    by_settings, by_data = [], []
    fingerprint = cache(_fingerprint)
    for number, config in _configs(plan, trials).items():
        folder = root.trial(number)
        if not folder.holds_a_run():
            continue
        before = dict(flattened(folder.read_config()))
        now = flattened({"model": config.model, "data": config.data})
        if keys := [key for key, value in now if before.get(key, value) != value]:
            changed_keys |= dict.fromkeys(keys)
            by_settings.append(number)
        elif any(inputs_of(config.data)) and (folder.model / CARD).is_file():
            used = read_card(folder.model).data.fingerprint
            if fingerprint(yaml.safe_dump(config.data)) not in (used, None):
                by_data.append(number)
    changes = {listed(changed_keys): by_settings, "The data": by_data}
    return [
        f"{what} has changed since trial {listed(numbers)} began, so those results are out of "
        "date. To run all anew, give the command with overwrite=true."
        for what, numbers in changes.items()
        if numbers
    ]


def _configs(plan: Plan, trials: list[Trial]) -> dict[int, TrainConfig]:
    """By number. A trial whose settings are invalid reports that itself."""
    configs = {}
    for number, trial in enumerate(trials):
        with suppress(RetinazooError):
            configs[number] = train_config(plan.arguments(trial))
    return configs


def _fingerprint(settings: str) -> str | None:
    with suppress(RetinazooError):
        return str(open_data(yaml.safe_load(settings)).fingerprint())
    return None
