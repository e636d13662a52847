"""What a caller in Python hands to a run, and no config could hold."""

from collections.abc import Sequence
from dataclasses import dataclass

from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger

from retinazoo.data.provenance import Data
from retinazoo.models.base import ZooModel


@dataclass(frozen=True)
class FromPython:
    data: Data | None = None
    model: ZooModel | None = None
    """A copy of the caller's: the `init` of training, or the `checkpoint` of an evaluation."""
    callbacks: Sequence[Callback] = ()
    loggers: Sequence[Logger] = ()


NOTHING = FromPython()
