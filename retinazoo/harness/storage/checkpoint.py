"""`last.ckpt`: all that a run needs to continue. It loads with `weights_only`."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from retinazoo.errors import RetinazooError
from retinazoo.files import atomic, require_version
from retinazoo.harness.storage.export import rebuild
from retinazoo.models.base import ZooModel

FORMAT_VERSION = 2


@dataclass
class Position:
    """How far training has come."""

    data_fingerprint: str
    command: str
    stage: int = 0
    epoch: int = 0
    """The number of epochs finished in this stage."""
    stage_state: dict[str, Any] | None = None
    optimizer_state: dict[str, Any] | None = None
    history: dict[str, list[dict[str, float]]] = field(default_factory=dict)
    """By stage, each epoch's loss and metrics."""
    unconverged: list[str] = field(default_factory=list)
    inherited: list[dict[str, Any]] = field(default_factory=list)
    """The cards of the data behind the starting weights."""
    init_warnings: list[str] = field(default_factory=list)
    """Warnings about those weights."""
    callback_states: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Those of a user's callbacks, by their `state_key`."""
    precision_state: dict[str, Any] = field(default_factory=dict)
    """That of the gradient scaler, under 16-mixed."""


def save_checkpoint(path: Path, model: ZooModel, position: Position) -> None:
    content = {
        "format_version": FORMAT_VERSION,
        "model": model.name,
        "arguments": model.arguments,
        "state_dict": model.state_dict(),
        "position": vars(position),
    }
    with atomic(path) as partial, partial.open("wb") as file:
        torch.save(content, file)


def load_checkpoint(path: Path, sent: bytes | None = None) -> tuple[ZooModel, Position]:
    """From the file, or from the bytes of it that another machine has `sent`."""
    try:
        content = torch.load(
            io.BytesIO(sent) if sent else path, map_location="cpu", weights_only=True
        )
    except Exception:  # torch raises many kinds, depending on where the file is damaged
        raise RetinazooError(
            f"{path} is damaged. Delete it and resume again, to train from the start."
        ) from None
    version = content.get("format_version") if isinstance(content, dict) else None
    require_version(version, FORMAT_VERSION, path)
    try:
        parts = content["model"], content["arguments"], content["state_dict"]
        stored = dict(content["position"])
        if version == 1:
            stored["init_warnings"] = stored.pop("cautions")
        position = Position(**stored)
        return rebuild(*parts, path, position.command), position
    except (KeyError, TypeError, ValueError):
        raise RetinazooError(f"{path} is damaged, or was not written by retinazoo.") from None
