"""From command-line overrides to checked, plain configs. Hydra stops here."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.files import bundled
from retinazoo.settings import Count, Whole

PATH_KEYS = (
    "output_dir",
    "resume",
    "checkpoint",
    "path",
    "mask_path",
    "opsins_path",
    "events_path",
    "stimulus_path",
    "couplings_from",
)
"""Their values are taken as typed, with none of Hydra's grammar."""


@dataclass(frozen=True)
class TrainerConfig:
    accelerator: Literal["cpu", "gpu"]
    precision: Literal[32, 64]
    threads: Count | None
    progress: bool


@dataclass(frozen=True)
class RunConfig:
    trainer: TrainerConfig
    seed: Whole
    output_dir: str | None
    overwrite: bool
    figures: bool


@dataclass(frozen=True)
class TrainConfig(RunConfig):
    data: dict[str, Any]
    model: dict[str, Any]
    resume: str | None
    experiment: dict[str, Any] | None = None


@dataclass(frozen=True)
class EvaluateConfig(RunConfig):
    checkpoint: str | None
    data: dict[str, Any] | None = None
    analysis: dict[str, Any] | None = None


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def _group(key: str) -> str | None:
    """The config group that a key names. `model.encoder` serves as well as `model/encoder`."""
    group = key.partition("@")[0].replace(".", "/")
    return group if group and choices(group) else None


def override(key: str, value: Any) -> str:
    """A Python value as an override.

    >>> override("data.axes", ["time", "cell"]), override("seed", None)
    ("data.axes=['time','cell']", 'seed=null')
    """

    def text(item: Any) -> str:
        if isinstance(item, str | os.PathLike):
            return QuotedString(os.fspath(item), Quote.single).with_quotes()
        if isinstance(item, list | tuple):
            return f"[{','.join(map(text, item))}]"
        return "null" if item is None else str(item)

    return f"{key}={text(value)}"


def normalise(arguments: Sequence[str]) -> list[str]:
    """Quote paths, and spell config groups as Hydra does."""
    overrides = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if not equals and not key.startswith("~"):
            raise RetinazooError(f"Expected key=value, not {argument!r}. See --help.")
        if key.split(".")[-1] in PATH_KEYS and value[:1] not in "'\"" and value != "null":
            argument = override(key, value)
        elif "@" not in key and (group := _group(key)):
            argument = f"{group}={value}"
        overrides.append(argument)
    return overrides


def parse_overrides(arguments: Sequence[str]) -> list[Override]:
    parser, parsed = OverridesParser.create(), []
    for argument in normalise(arguments):
        try:
            parsed.append(parser.parse_override(argument))
        except HydraException:
            raise RetinazooError(
                f"Cannot read {argument!r}. Write key=value or key=[a,b], and put text that has "
                "special characters in quotes."
            ) from None
    return parsed


def compose(command: str, arguments: Sequence[str]) -> dict[str, Any]:
    """The config of `train` or `evaluate`, as plain containers."""
    parsed = parse_overrides(arguments)
    groups = [item for item in parsed if _group(item.key_or_group)]
    for item in parsed:
        if item.is_sweep_override():
            raise RetinazooError(
                f"{item.input_line} gives several values. Add -m to sweep over them, or write a "
                "list as [a,b]."
            )
        if item in groups and not item.is_delete():
            group = item.key_or_group
            if item.value() not in choices(group):
                raise unknown_choice(group.replace("/", "."), item.value(), choices(group))
    chosen = _hydra_compose(command, groups)
    for item in parsed:
        if item not in groups and not item.is_add() and not item.is_force_add():
            _holder(chosen, item.key_or_group)
    return _hydra_compose(command, parsed) if len(parsed) > len(groups) else chosen


def _hydra_compose(command: str, overrides: list[Override]) -> dict[str, Any]:
    # A caller may be a Hydra application itself, whose state must survive.
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(bundled("conf")), version_base="1.3"):
            return plain(hydra.compose(command, [str(item.input_line) for item in overrides]))
    except (HydraException, OmegaConfBaseException) as error:
        raise RetinazooError(f"Bad configuration: {str(error).splitlines()[0]}") from None
    finally:
        GlobalHydra.instance().hydra = outer


def plain(config: Any) -> dict[str, Any]:
    container: Any = OmegaConf.to_container(config, resolve=True)
    return _with_absolute_paths(container)


def _with_absolute_paths(config: dict[str, Any]) -> dict[str, Any]:
    """Anchor paths to data, so that a run resumes and evaluates from any folder."""
    for key, value in config.items():
        if isinstance(value, dict):
            _with_absolute_paths(value)
        elif isinstance(value, str) and (
            key.endswith("path") or (key == "checkpoint" and Path(value).expanduser().exists())
        ):
            config[key] = str(Path(value).expanduser().absolute())
    return config


def _holder(config: dict[str, Any], key: str) -> dict[str, Any]:
    """The mapping that holds the last part of a dotted key, which must exist."""
    node: Any = config
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, dict):
            raise RetinazooError(f"Unknown key {key!r}: {prefix[:-1]} is a single value.")
        if part not in node:
            raise unknown_choice("key", prefix + part, (prefix + known for known in node))
        holder, node, prefix = node, node[part], f"{prefix}{part}."
    return holder


def amend(config: Mapping[str, Any], overrides: Sequence[Override]) -> dict[str, Any]:
    """A stored config with some values changed. Nothing in it is interpolated."""
    amended = deepcopy(dict(config))
    for item in overrides:
        key = item.key_or_group
        _holder(amended, key)[key.split(".")[-1]] = item.value()
    return _with_absolute_paths(amended)
