"""Models by name. Stored models name an entry here, never an import path."""

import pkgutil
from functools import cache
from importlib import import_module

from retinazoo import models
from retinazoo.errors import unknown_choice
from retinazoo.models.base import ZooModel


@cache
def model_classes() -> dict[str, type[ZooModel]]:
    """The `MODELS` of every folder in `retinazoo.models`."""
    families = [module.name for module in pkgutil.iter_modules(models.__path__) if module.ispkg]
    return {
        model.name: model
        for family in families
        for model in import_module(f"{models.__name__}.{family}").MODELS
    }


def model_class(name: object) -> type[ZooModel]:
    if str(name) not in model_classes():
        raise unknown_choice("model", name, model_classes())
    return model_classes()[str(name)]


def family(model: type[ZooModel]) -> str:
    """The folder that defines it."""
    return model.__module__.split(".")[2]
