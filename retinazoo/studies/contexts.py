"""What the harness lends to an experiment or an analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from retinazoo.data.provenance import Data
from retinazoo.datasets.registry import DataSet
from retinazoo.errors import RetinazooError
from retinazoo.models.base import ZooModel
from retinazoo.progress import Bar
from retinazoo.results import Results

T = TypeVar("T")


@dataclass(frozen=True)
class Fitted:
    model: ZooModel
    results: Results

    def model_as(self, kind: type[T]) -> T:
        """The model, for a study that has made sure of its kind."""
        assert isinstance(self.model, kind)
        return self.model


@dataclass(frozen=True)
class ExperimentContext:
    """The configured `model`, `data` and `seed`, and a way to train variations on them.

    `train(name, model, data, seed)` makes a whole run, in the folder `parts/<name>`. Where a
    resumed experiment finds that run finished, it only loads it. Only the first seed draws figures.
    `load(data)` gives the data that a config describes, and `open(checkpoint)` a trained model.
    """

    model: dict[str, Any]
    data: dict[str, Any]
    seed: int
    train: Callable[[str, dict[str, Any], dict[str, Any], int], Fitted]
    load: Callable[[dict[str, Any]], DataSet]
    open: Callable[[str], ZooModel]
    bar: Bar


@dataclass(frozen=True)
class AnalysisContext:
    """What an analysis is run on: a model, data, both or neither.

    `load` gives the chosen data; or else the model's own; or else the analysis's default, if it has
    one. The report credits loaded data, a model's own, and whatever is passed to `credit`.
    """

    model: ZooModel | None
    load: Callable[[], Data | None]
    credit: Callable[[Data], None]
    data_chosen: bool
    seed: int
    bar: Bar
    open: Callable[[str], ZooModel]
    """Gives another trained model, by its name or folder."""

    def model_of(self, kind: type[T], words: str) -> T | None:
        if self.model is not None and not isinstance(self.model, kind):
            raise RetinazooError(
                f"This analysis takes {words}, and the checkpoint is {self.model.name}. Choose "
                "another checkpoint, or none."
            )
        return self.model

    def data(self, kind: type[T]) -> T | None:
        data = self.load()
        if data is not None and not isinstance(data, kind):
            raise RetinazooError(
                f"This analysis takes data of the type {kind.__name__}, and this is of the type "
                f"{type(data).__name__}. Choose other data."
            )
        return data

    def optional_data(self, kind: type[T], results: Results, instead: str) -> T | None:
        """Like `data`; but if a model's own is out of reach, warn of what happens `instead`."""
        try:
            return self.data(kind)
        except RetinazooError as error:
            if self.data_chosen or self.model is None:
                raise
            results.warnings.append(f"The model's data cannot be read. {instead} ({error})")
            return None


def unmet(experiment: str, words: str) -> RetinazooError:
    return RetinazooError(f"The experiment {experiment} needs {words}.")


def require(holds: object, experiment: str, words: str) -> None:
    if not holds:
        raise unmet(experiment, words)
