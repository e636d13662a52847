"""TensorBoard logs, and figures as PNG."""

import io
from pathlib import Path
from types import TracebackType
from typing import Any

from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.image import imread

from retinazoo.plotting import style
from retinazoo.results import Plot


def render(plot: Plot) -> bytes:
    buffer = io.BytesIO()
    with style():
        plot.draw().savefig(buffer, format="png")
    return buffer.getvalue()


class Board:
    def __init__(self, folder: Path) -> None:
        self._logger = TensorBoardLogger(folder, name="", version="", default_hp_metric=False)

    def __enter__(self) -> "Board":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self._logger.experiment.close()

    def scalars(self, values: dict[str, float], step: int) -> None:
        self._logger.log_metrics(values, step)
        self._logger.experiment.flush()

    def image(self, name: str, png: bytes, step: int = 0) -> None:
        pixels = imread(io.BytesIO(png))[:, :, :3]
        self._logger.experiment.add_image(name, pixels, step, dataformats="HWC")

    def hyperparameters(self, config: dict[str, Any], metrics: dict[str, float]) -> None:
        self._logger.log_hyperparams(config, metrics)
