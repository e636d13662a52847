"""The flags that Hydra's users know, such as `--cfg job` and `--info`, and what they print."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import yaml
from hydra.core.override_parser.types import IntervalSweep, Override
from hydra.types import RunMode
from omegaconf import OmegaConf

from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.harness.command_settings import evaluate_settings, train_settings
from retinazoo.harness.config import hydra_at_work
from retinazoo.harness.sweeps.plan import asks_for_a_sweep, recall

_SHORT = {
    "-c": "--cfg",
    "-i": "--info",
    "-p": "--package",
    "-m": "--multirun",
    "-r": "--run",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
}
_AS_KEYS = {
    "--config-dir": "config_dir",
    "--config-path": "config_dir",
    "--config-name": "config_name",
}
_SWITCHES = ("--multirun", "--run", "--resolve")  # settings are always shown resolved
_CHOICES = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
"""The first is meant when none is given."""


@dataclass
class CommandLine:
    words: list[str] = field(default_factory=list)
    """Overrides and file names. Flags that name configs are here too, as keys."""
    flags: dict[str, str] = field(default_factory=dict)
    """By long name."""

    @classmethod
    def of(cls, arguments: Sequence[str]) -> "CommandLine":
        line, left = cls(), list(arguments)
        while left:
            if not (word := left.pop(0)).startswith("-"):
                line.words.append(word)
                continue
            flag, _, value = word.partition("=")
            flag = _SHORT.get(flag, flag)
            if flag in _CHOICES:
                follows = left and "=" not in left[0] and not left[0].startswith(("-", "~"))
                value = value or (left.pop(0) if follows else _CHOICES[flag][0])
                if value not in _CHOICES[flag]:
                    raise unknown_choice(flag, value, _CHOICES[flag])
            elif flag in (*_AS_KEYS, "--package"):
                if not (value := value or (left.pop(0) if left else "")):
                    raise RetinazooError(f"{word} needs a value after it.")
            elif flag not in _SWITCHES:
                raise unknown_choice("flag", flag, {*_SHORT.values(), *_SWITCHES, "--help"})
            if flag in _AS_KEYS:
                line.words.append(f"{_AS_KEYS[flag]}={value}")
            else:
                line.flags[flag] = value
        return line

    @property
    def only_shows(self) -> bool:
        """Whether it asks for settings, and so runs nothing."""
        return bool(self.flags.keys() & {"--cfg", "--info", "--resolve", "--package"})

    @property
    def multirun(self) -> bool:
        return "--multirun" in self.flags


def show(command: str, line: CommandLine) -> None:
    words, shown = line.words, {}
    if command == "train" and (line.multirun or asks_for_a_sweep(words)):
        plan = recall(words)[1].plan()
        words = plan.arguments({key: _first(item) for key, item in plan.swept.items()})
        space = {key: str(x.input_line).partition("=")[2] for key, x in plan.swept.items()}
        shown = {"sweep": asdict(plan.settings) | {"space": space}}
        print("# Each key in sweep.space takes those values in turn, and is shown with the first.")
    settings = (train_settings if command == "train" else evaluate_settings)(words) | shown
    if "--info" in line.flags:
        _print_info(command, words, line.flags["--info"])
        return
    if (kind := line.flags.get("--cfg", "job")) != "job":
        launcher = [x for x in line.words if x.startswith("hydra")]
        settings = {"hydra": _hydras_own(command, launcher)} | (settings if kind == "all" else {})
    part: Any = settings
    for key in filter(None, line.flags.get("--package", "").removeprefix("_global_").split(".")):
        if not isinstance(part, dict) or key not in part:
            raise unknown_choice("--package", key, part if isinstance(part, dict) else ())
        part = part[key]
    print(yaml.safe_dump(part, sort_keys=False).removesuffix("...\n"), end="")


def _first(swept: Override) -> str:
    values = swept.value()
    if isinstance(values, IntervalSweep):
        return str(values.start)
    return next(iter(swept.sweep_string_iterator()))


def _hydras_own(command: str, launcher: list[str]) -> Any:
    with hydra_at_work(command, launcher) as (hydra, name, lines):
        return OmegaConf.to_container(hydra.compose_config(name, lines, RunMode.RUN).hydra)


def _print_info(command: str, words: list[str], kind: str) -> None:
    """Hydra prints it by taking over the root logger, which is given back."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    root.handlers = []
    try:
        with hydra_at_work(command, words) as (hydra, name, lines):
            hydra.show_info(kind, name, lines)
    finally:
        root.handlers = handlers
        root.setLevel(level)
