"""Fits a circuit, and reads the tables of a run."""

import csv

import numpy as np

from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra
from tests import small

GRID = np.arange(350.0, 651, 10)


def fit(data, **settings):
    overrides = {f"model.{key}": value for key, value in settings.items()}
    return small.train("outer_retina", data, **overrides)


def curves(values, names="abc"):
    return Spectra(Curves(list(names), GRID, values), Provenance("planted"))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
