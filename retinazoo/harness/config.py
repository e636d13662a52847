"""From command-line overrides to checked, plain configs. Hydra stops here."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal

import hydra
import yaml
from hydra._internal.hydra import Hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from retinazoo import models
from retinazoo.errors import RetinazooError, unknown_choice
from retinazoo.files import bundled
from retinazoo.harness.storage.run_folder import DATA_FILES, RunFolder
from retinazoo.settings import Count, Whole

_MODEL_KEYS = ("checkpoint", "init", "couplings_from")
"""Each names a folder, or a pretrained model."""
_PATH_KEYS = (
    *_MODEL_KEYS,
    "output_dir",
    "resume",
    "config_dir",
    "path",
    "mask_path",
    "opsins_path",
    "events_path",
    "frame_times_path",
    "stimulus_path",
)
"""Their values are taken as typed, with none of Hydra's grammar."""


@dataclass(frozen=True)
class TrainerConfig:
    accelerator: Literal["cpu", "gpu"]
    precision: Literal[32, 64]
    devices: Count
    threads: Count | None
    progress: bool


@dataclass(frozen=True)
class RunConfig:
    trainer: TrainerConfig
    seed: Whole
    output_dir: str | None
    overwrite: bool
    figures: bool
    config_dir: str | None


@dataclass(frozen=True)
class TrainConfig(RunConfig):
    data: dict[str, Any]
    model: dict[str, Any]
    resume: str | None
    init: str | None
    freeze_encoder: bool
    experiment: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.freeze_encoder and not self.init:
            raise RetinazooError("freeze_encoder keeps a trained encoder. Name one with init=.")
        if self.init and self.experiment:
            raise RetinazooError("An experiment trains its own models. Leave out init=.")


@dataclass(frozen=True)
class EvaluateConfig(RunConfig):
    checkpoint: str | None
    data: dict[str, Any] | None = None
    analysis: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if self.trainer.devices > 1:
            raise RetinazooError("An evaluation runs in one process. Use trainer.devices=1.")


@cache
def config_folders() -> tuple[Path, ...]:
    """conf/, and then that of each family of models, which holds its search spaces."""
    return bundled("conf"), *sorted(Path(models.__path__[0]).glob("*/conf"))


def choices(group: str, folder: Path | None = None) -> list[str]:
    """The configs of a group: the bundled ones, or else those in a user's folder."""
    tops = [folder] if folder else config_folders()
    return sorted(path.stem for top in tops for path in (top / group).glob("*.yaml"))


def _group(key: str) -> str | None:
    """The config group that a key names. `model.encoder` serves as well as `model/encoder`."""
    group = key.partition("@")[0].replace(".", "/")
    return group if group and choices(group) else None


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def takes_a_bare_path(argument: str) -> bool:
    key, _, value = argument.partition("=")
    return key.split(".")[-1] in _PATH_KEYS and value[:1] not in "'\"" and value != "null"


def override(key: str, value: Any) -> str:
    """A Python value as an override.

    >>> override("data.axes", ["time", "cell"]), override("seed", None)
    ("data.axes=['time','cell']", 'seed=null')
    """

    def text(item: Any) -> str:
        if isinstance(item, str | os.PathLike):
            return quoted(os.fspath(item))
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
        if takes_a_bare_path(argument):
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
    folder = _users_folder(values_of(parsed).get("config_dir"))
    for item in groups:
        if not item.is_delete():
            _require_choice(item.key_or_group, item.value(), folder)
    chosen = _hydra_compose(command, groups, folder)
    for item in parsed:
        if item not in groups and not item.is_add() and not item.is_force_add():
            _holder(chosen, item.key_or_group)
    config = _hydra_compose(command, parsed, folder) if len(parsed) > len(groups) else chosen
    return _yield_to_settings(config, parsed, users_configs=folder is not None)


def _yield_to_settings(
    config: dict[str, Any], overrides: Sequence[Override], users_configs: bool = False
) -> dict[str, Any]:
    """Switch off each `auto`, which lets the data choose, if the user set a key beside it."""
    keys = [item.key_or_group for item in overrides]
    for holder in {key.partition(".auto.")[0] for key, _ in flattened(config) if ".auto." in key}:
        settings = _holder(config, f"{holder}.auto")
        beside = [f"{holder}.{name}." for name in settings if name != "auto"]
        changed = any(f"{key}.".startswith(tuple(beside)) for key in keys)
        if users_configs and settings.get("name") in choices(group := holder.replace(".", "/")):
            usual = _holder(compose("train", [f"{group}={settings['name']}"]), f"{holder}.name")
            changed |= usual | {"auto": None} != settings | {"auto": None}
        if changed and any(key.startswith(f"{holder}.auto.") for key in keys):
            raise RetinazooError(
                f"The keys under {holder}.auto apply only while the other keys of {holder} keep "
                "their defaults. Set one kind or the other."
            )
        settings["auto"] = None if changed else settings["auto"]
    return config


def values_of(overrides: Sequence[Override]) -> dict[str, Any]:
    return {item.key_or_group: item.value() for item in overrides}


def _users_folder(name: object) -> Path | None:
    folder = None if name is None else Path(str(name)).expanduser().absolute()
    if folder and not any(folder.glob("*/**/*.yaml")):
        raise RetinazooError(
            f"{folder} holds no configs. config_dir names a folder laid out as conf/ is, with "
            "files such as model/NAME.yaml or data/NAME.yaml."
        )
    return folder


def _require_choice(group: str, name: object, folder: Path | None) -> None:
    ours = choices(group)
    theirs = choices(group, folder) if folder else []
    if name not in ours + theirs:
        raise unknown_choice(group.replace("/", "."), name, {*ours, *theirs})
    if name in ours and name in theirs:
        raise RetinazooError(
            f"{folder}/{group}/{name}.yaml has a built-in config's name. Rename it."
        )


@contextmanager
def hydra_session() -> Iterator[Hydra]:
    """Hydra over conf/. A caller may be a Hydra application itself, whose state must survive."""
    state = GlobalHydra.instance()
    outer = state.hydra
    state.clear()
    try:
        with _explained(), hydra.initialize_config_dir(str(bundled("conf")), version_base="1.3"):
            assert state.hydra is not None
            yield state.hydra
    finally:
        GlobalHydra.instance().hydra = outer


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise RetinazooError(f"Bad configuration: {str(error).splitlines()[0]}") from None
    except (yaml.YAMLError, UnicodeDecodeError) as error:
        raise RetinazooError(
            f"A config is not valid YAML: {' '.join(str(error).split())}"
        ) from None


def _hydra_compose(command: str, overrides: list[Override], folder: Path | None) -> dict[str, Any]:
    lines = [str(item.input_line) for item in overrides]
    tops = (*config_folders(), folder) if folder else config_folders()
    lines.append(override("hydra.searchpath", [f"file://{top}" for top in tops[1:]]))
    files = [path for top in tops for path in top.rglob("*.yaml")]
    composed = _composed(command, tuple(lines), tuple((x, x.stat().st_mtime_ns) for x in files))
    with _explained():
        config: Any = OmegaConf.to_container(composed, resolve=True)
    return _with_absolute_paths(config)


@lru_cache(maxsize=256)
def _composed(command: str, lines: tuple[str, ...], _edits: object) -> DictConfig:
    """Hydra takes a tenth of a second, and a sweep asks for the same config many times."""
    with hydra_session():
        return hydra.compose(command, list(lines))


def _with_absolute_paths(config: dict[str, Any]) -> dict[str, Any]:
    """Anchor paths to data, so that a run resumes and evaluates from any folder."""
    for key, value in config.items():
        if isinstance(value, dict):
            _with_absolute_paths(value)
        elif isinstance(value, str) and (
            key.endswith("path") or (key in _MODEL_KEYS and Path(value).expanduser().exists())
        ):
            config[key] = str(Path(value).expanduser().absolute())
    return config


def flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value, with its dotted key."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def inputs_of(config: Mapping[str, Any]) -> Iterator[Path]:
    """The files and folders that these settings read. A run's folder stands for what it holds."""
    for key, value in flattened(config):
        if isinstance(value, str) and key.split(".")[-1] in _MODEL_KEYS:
            yield from (Path(value), RunFolder(value).model)
        elif isinstance(value, str) and key.endswith("path"):
            yield from (Path(value), *(Path(value, name) for name in DATA_FILES))


def _holder(config: dict[str, Any], key: str) -> dict[str, Any]:
    """The mapping that holds the last part of a dotted key, which must exist."""
    node: Any = config
    prefix = ""
    for part in key.split("."):
        if not isinstance(node, dict):
            raise RetinazooError(f"Unknown key {key!r}: {prefix[:-1]} is a single value.")
        if part not in node:
            if part in (node.get("auto") or ()):
                raise RetinazooError(
                    f"Unknown key {prefix + part!r}. It belongs to the encoder that the data may "
                    f"choose, so write {key.replace(prefix, prefix + 'auto.', 1)!r}."
                )
            raise unknown_choice("key", prefix + part, (prefix + known for known in node))
        holder, node, prefix = node, node[part], f"{prefix}{part}."
    return holder


def amend(config: Mapping[str, Any], overrides: Sequence[Override]) -> dict[str, Any]:
    """A stored config with some values changed. Nothing in it is interpolated."""
    amended = deepcopy(dict(config))
    for item in overrides:
        key = item.key_or_group
        _holder(amended, key)[key.split(".")[-1]] = item.value()
    return _with_absolute_paths(_yield_to_settings(amended, overrides))
