"""Checks that a model can take some data, and scores it on that data."""

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.reporting.console import Display
from retinazoo.harness.run_config import TrainerConfig
from retinazoo.harness.running.devices import device_of, require_precision
from retinazoo.models.base import ZooModel
from retinazoo.progress import no_bar
from retinazoo.results import Results


def score(
    model: ZooModel,
    data: Data,
    seed: int,
    trainer: TrainerConfig,
    warnings: list[str],
    unconverged: list[str],
) -> Results:
    require_precision(model, trainer)
    model.bar = Display(trainer.progress).bar
    try:
        results = model.to(device_of(trainer)).eval().evaluate(data, seed)
    finally:
        model.bar = no_bar
    results.add("train/converged", not unconverged, "1 if every stage of training converged")
    results.warnings[:0] = [*unconverged, *warnings]
    return results


def require_type(kind: type[ZooModel], data: object) -> None:
    if not isinstance(data, kind.data_type):
        raise RetinazooError(
            f"The model {kind.name} takes data of the type {kind.data_type.__name__}, and this is "
            f"of the type {type(data).__name__}. Choose other data, or another model."
        )


def check(model: ZooModel, data: Data) -> list[str]:
    require_type(type(model), data)
    return model.check_data(data)
