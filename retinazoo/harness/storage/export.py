"""Exported models: weights in safetensors, and a card. Loading one runs no code from it."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor
from torch.overrides import TorchFunctionMode

import retinazoo
from retinazoo.errors import RetinazooError
from retinazoo.files import write_bytes
from retinazoo.harness.storage.cards import FORMAT_VERSION, WEIGHTS, Card, find_model, read_card
from retinazoo.memory import require_memory
from retinazoo.models.base import ZooModel
from retinazoo.models.registry import model_class

_FACTORIES = torch.empty, torch.zeros, torch.ones, torch.full, torch.randn, torch.rand, torch.eye


def export(model: ZooModel, folder: Path, **about: Any) -> None:
    """`about` gives the card's fields on the run, from `data` to `metrics`, and `command`."""
    tensors = {name: value.cpu().contiguous() for name, value in model.state_dict().items()}
    weights = safetensors.torch.save(tensors)
    write_bytes(folder / WEIGHTS, weights)
    Card(
        format_version=FORMAT_VERSION,
        retinazoo_version=retinazoo.__version__,
        model=model.name,
        summary=model.summary,
        arguments=model.arguments,
        criterion=next((x for x in model.criteria if x in about["metrics"]), model.criteria[0]),
        headline=list(model.headline),
        inputs=model.describe_inputs(),
        weights_sha256=hashlib.sha256(weights).hexdigest(),
        **about,
    ).write(folder)


def load(name: str | os.PathLike[str]) -> ZooModel:
    """A trained model, on the CPU and ready to predict.

    Args:
        name: a run folder, a model folder, or one of `list_pretrained()`.
    """
    folder = find_model(name)
    card, path = read_card(folder), folder / WEIGHTS
    weights = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(weights).hexdigest() != card.weights_sha256:
        raise RetinazooError(
            f"{path} is missing, cut off or changed: it does not match the checksum in its card. "
            "Copy the whole model folder again."
        )
    try:
        tensors = safetensors.torch.load(weights)
    except SafetensorError:
        raise RetinazooError(f"{path} is not a safetensors file.") from None
    return rebuild(card.model, card.arguments, tensors, folder).eval()


class _MemoryGuard(TorchFunctionMode):
    """Refuses a tensor that could not fit in memory, whatever sizes a card declares."""

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), options: Any = None
    ) -> Any:
        options = options or {}
        if function in _FACTORIES:
            size = function(*arguments, **options | {"device": "meta"}).nbytes
            require_memory(size, "One of its arrays", "Its card may be damaged.")
        return function(*arguments, **options)


@torch.inference_mode(False)  # or its weights could never take part in a gradient
def rebuild(
    name: str, arguments: Mapping[str, Any], tensors: Mapping[str, Tensor], source: Path
) -> ZooModel:
    """The registered model with these constructor arguments and weights, in their dtype."""
    try:
        with torch.random.fork_rng(devices=[]), _MemoryGuard():
            model = model_class(name)(**arguments)
        if any(tensor.dtype == torch.float64 for tensor in tensors.values()):
            model.double()
        model.load_state_dict(tensors)
    except (RetinazooError, TypeError, RuntimeError, MemoryError, ValueError, IndexError) as error:
        reason = " ".join(str(error).split())[:300]
        raise RetinazooError(f"{source} does not describe a valid model: {reason}") from None
    return model
