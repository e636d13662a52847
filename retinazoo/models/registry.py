"""Models by name. Stored models name an entry here, never an import path."""

import pkgutil
from functools import cache
from importlib import import_module

import numpy as np

from retinazoo import models
from retinazoo.errors import unknown_choice
from retinazoo.models.base import ZooModel
from retinazoo.models.family import Family


@cache
def families() -> dict[str, Family]:
    """By folder of `retinazoo.models`, the `FAMILY` in its zoo_entries.py."""
    folders = [module.name for module in pkgutil.iter_modules(models.__path__) if module.ispkg]
    return {x: import_module(f"{models.__name__}.{x}.zoo_entries").FAMILY for x in folders}


def model_classes() -> dict[str, type[ZooModel]]:
    return {model.name: model for family in families().values() for model in family.models}


def model_class(name: object) -> type[ZooModel]:
    if str(name) not in model_classes():
        raise unknown_choice("model", name, model_classes())
    return model_classes()[str(name)]


def family_of(model: type[ZooModel]) -> str:
    """The folder that declares it."""
    return next(name for name, family in families().items() if model in family.models)


def pretrained_arguments() -> dict[str, list[str]]:
    """By name, the arguments of train.py for each pretrained model that a family declares."""
    declared = (family.pretrained.items() for family in families().values())
    return {name: line.split() for entries in declared for name, line in entries}


def probe(model: ZooModel) -> np.ndarray:
    """What a model makes of its family's fixed input."""
    return families()[family_of(type(model))].probe(model, np.random.default_rng(0))
