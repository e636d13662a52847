"""TensorBoard logs, a user's other loggers, and figures as PNG."""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from lightning.pytorch.loggers import Logger, TensorBoardLogger
from matplotlib.image import imread
from torch.utils.tensorboard.summary import hparams

from retinazoo.errors import RetinazooWarning
from retinazoo.harness.config import flattened
from retinazoo.plotting import label_log_axes, style
from retinazoo.results import Plot


def render(plot: Plot) -> bytes:
    buffer = io.BytesIO()
    with style():
        label_log_axes(figure := plot.draw())
        figure.savefig(buffer, format="png")
    return buffer.getvalue()


class Board:
    """Writes to TensorBoard, and to any `others` of Lightning's loggers."""

    def __init__(self, folder: Path, others: Sequence[Logger] = ()) -> None:
        self._logger = TensorBoardLogger(folder, name="", version="", default_hp_metric=False)
        self._others = list(others)

    @property
    def loggers(self) -> list[Logger]:
        return [*self._others, self._logger]

    def __enter__(self) -> "Board":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        self._logger.experiment.close()
        self._tell(lambda other: other.finalize("failed" if kind else "success"))

    def _tell(self, action: Callable[[Any], object]) -> None:
        """A logger that fails, as when its server is down, is dropped, and the run goes on."""
        for other in list(self._others):
            try:
                action(other)
            except Exception as error:
                self._others.remove(other)
                warnings.warn(
                    f"The {type(other).__name__} failed, and gets no more from this run: {error}",
                    RetinazooWarning,
                    stacklevel=2,
                )

    def scalars(self, values: dict[str, float], step: int) -> None:
        self._logger.log_metrics(values, step)
        self._logger.experiment.flush()
        self._tell(lambda other: (other.log_metrics(dict(values), step), other.save()))

    def image(self, name: str, png: bytes, step: int = 0) -> None:
        pixels = imread(io.BytesIO(png))[:, :, :3]
        self._logger.experiment.add_image(name, pixels, step, dataformats="HWC")
        levels = (255 * pixels).round().astype("uint8")
        self._tell(lambda other: hasattr(other, "log_image") and other.log_image(name, [levels]))

    def settings(self, config: dict[str, Any]) -> None:
        self._tell(lambda other: other.log_hyperparams(dict(flattened(config))))

    def hyperparameters(self, config: dict[str, Any], metrics: dict[str, float]) -> None:
        """TensorBoard takes its columns from the first run that lists some, or else from all runs.

        So this writes the run's values, and leaves out the list.
        """
        self.scalars(metrics, 0)
        values = {
            key: x if isinstance(x, bool | int | float) else str(x) for key, x in flattened(config)
        }
        _, *session = hparams(values, {})
        for summary in session:
            self._logger.experiment.file_writer.add_summary(summary)
