"""A user's Lightning callbacks and loggers: made from a config, and fitted to a run's stages."""

import inspect
import io
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar

import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping
from lightning.pytorch.loggers import Logger, MLFlowLogger, WandbLogger

from retinazoo.errors import RetinazooError
from retinazoo.harness.reporting.tensorboard import Board
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.user_code import explained

T = TypeVar("T")

_PACKAGES: dict[type, str] = {WandbLogger: "wandb", MLFlowLogger: "mlflow"}


def _classes(
    configs: Mapping[str, Any], key: str, base: type[T]
) -> Iterator[tuple[str, type[T], dict[str, Any]]]:
    """Each entry's key, class and arguments.

    A stored config must not be able to run code. So a `_target_` is a subclass of `base`, in
    Lightning or in a module that is imported already.
    """
    for name, config in configs.items():
        if config is None:
            continue
        if not isinstance(config, dict) or not isinstance(config.get("_target_"), str):
            raise RetinazooError(
                f"{key}.{name} must hold a _target_ and its arguments, as in "
                f"+{key}.NAME._target_=lightning.pytorch.{base.__name__.lower()}s.CLASS."
            )
        arguments = dict(config)
        module, _, attribute = arguments.pop("_target_").rpartition(".")
        if module.startswith("lightning.pytorch."):
            with suppress(ImportError):
                import_module(module)
        if module not in sys.modules and not module.startswith("lightning"):
            raise RetinazooError(
                f"{key}.{name} names the module {module!r}, which is not imported. Add "
                f"imports={module or 'MODULE'}."
            )
        kind = getattr(sys.modules.get(module), attribute, None)
        if not (inspect.isclass(kind) and issubclass(kind, base)):
            raise RetinazooError(
                f"{key}.{name}._target_ must be a subclass of lightning.pytorch's {base.__name__}, "
                f"and {config['_target_']} is not."
            )
        try:
            inspect.signature(kind).bind(**arguments)
        except TypeError as error:
            raise RetinazooError(f"{key}.{name} does not fit {attribute}: {error}.") from None
        yield f"{key}.{name}", kind, arguments


def make_callbacks(configs: Mapping[str, Any]) -> list[Callback]:
    made = []
    for key, kind, arguments in _classes(configs, "callbacks", Callback):
        with explained(key):
            made.append(kind(**arguments))
    return made


def require_loggers(configs: Mapping[str, Any]) -> None:
    for key, kind, _ in _classes(configs, "logger", Logger):  # type: ignore[type-abstract]
        if (package := _PACKAGES.get(kind)) and not find_spec(package):
            raise RetinazooError(f"{key} needs the package {package}: pip install {package}")


@contextmanager
def opened_board(
    folder: RunFolder, configs: Mapping[str, Any], given: Sequence[Logger]
) -> Iterator[Board]:
    """With the configured loggers, which end with the run, and the caller's, which stay open."""
    made = []
    for key, kind, arguments in _classes(configs, "logger", Logger):  # type: ignore[type-abstract]
        if arguments.get("save_dir", "") is None:
            folder.lightning.mkdir(exist_ok=True)
            arguments["save_dir"] = str(folder.lightning)
        with explained(key):
            made.append(kind(**arguments))
            getattr(made[-1], "experiment", None)  # so that a missing login is found now
    try:
        with Board(folder.tensorboard, [*given, *made]) as board:
            board.settings(folder.read_config())
            yield board
    finally:
        for logger in made:
            if isinstance(logger, WandbLogger):  # or a sweep's next trial would join this run
                logger.experiment.finish()


def for_stage(callbacks: Sequence[Callback], stage: str, stages: Sequence[str]) -> list[Callback]:
    """All but those that monitor a metric of another stage."""
    others = tuple(f"{name}/" for name in stages if name != stage)
    return [x for x in callbacks if not str(getattr(x, "monitor", "")).startswith(others)]


def require_monitored(callbacks: Sequence[Callback], known: Mapping[str, Any]) -> None:
    for callback in callbacks:
        watched = getattr(callback, "monitor", None)
        if isinstance(callback, EarlyStopping | Checkpoint) and watched and watched not in known:
            raise RetinazooError(
                f"{type(callback).__name__} monitors {watched!r}, and this stage reports "
                f"{', '.join(known)}. Give monitor as STAGE/METRIC."
            )


def storable_states(callbacks: Sequence[Callback]) -> dict[str, dict[str, Any]]:
    """By `state_key`. One that holds more than tensors and plain values is left out."""
    states = {}
    for callback in callbacks:
        with suppress(pickle.PickleError, TypeError, AttributeError):
            if state := callback.state_dict():
                torch.save(state, buffer := io.BytesIO())
                buffer.seek(0)
                states[callback.state_key] = torch.load(buffer, weights_only=True)
    return states


def for_other_ranks(callbacks: Sequence[Callback]) -> list[Callback]:
    """Those that can be sent to the processes that a run starts. The rest run on rank 0 alone."""
    sent = []
    for callback in callbacks:
        with suppress(pickle.PickleError, TypeError, AttributeError):
            if b"__main__" not in pickle.dumps(callback):
                sent.append(callback)
                continue
        if isinstance(callback, EarlyStopping | Checkpoint):
            raise RetinazooError(
                f"{type(callback).__name__} must run in every process, and the others cannot "
                "import it. Move the class to a module of its own, or use trainer=cpu."
            )
    return sent
