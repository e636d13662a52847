"""A model's stages, fitted to the run's settings: frozen weights, precision and processes."""

from retinazoo.data.provenance import Data
from retinazoo.errors import RetinazooError
from retinazoo.harness.data_sources import IN_MEMORY
from retinazoo.harness.run_config import TrainConfig
from retinazoo.harness.running.devices import require_precision
from retinazoo.harness.running.places import launched
from retinazoo.models.base import Stage, ZooModel
from retinazoo.user_code import require_importable


def stages_of(model: ZooModel, data: Data, config: TrainConfig) -> list[Stage]:
    """The model's stages, each knowing how many processes will share it."""
    require_precision(model, config.trainer)
    if config.freeze_encoder:
        model.freeze_encoder()
    stages = model.stages(data, config.seed)
    place = launched(config.trainer)
    devices = place.ranks if place else config.trainer.devices
    for stage in stages:
        stage.autocast = stage.mixes_precision and isinstance(config.trainer.precision, str)
    if devices == 1:
        return stages
    for stage in stages:
        stage.ranks = devices if stage.splits(devices) else 1
    if all(stage.ranks == 1 for stage in stages):
        raise RetinazooError(
            f"{model.name} is fitted to all its data at once, so several processes would each "
            "repeat the same work. Use trainer=cpu, which uses every core, or run a sweep with "
            "hydra/launcher=joblib."
        )
    if place:  # each process has run the same script
        return stages
    require_importable((config.model.get("encoder") or {}).get("name"))
    if config.data == IN_MEMORY:
        raise RetinazooError(
            "Other processes cannot see data in memory. Save it, as with recording.save, and "
            "give data.path; or use trainer=cpu."
        )
    return stages
