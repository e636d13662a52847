"""Simulated populations whose fields and types are planted, and their reports."""

import numpy as np
import torch

from retinazoo import Recording
from retinazoo.analysis.mosaics import triangular_lattice
from retinazoo.analysis.receptive_fields.fields import Fields
from retinazoo.harness.reporting.report import Heading, write_results
from retinazoo.harness.reporting.tensorboard import Board
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.spiking.report import contents
from retinazoo.models.spiking.report.filter_errors import FilterErrors
from tests import small

TYPES = {  # sign, seconds to the first peak, SD in pixels
    "OFF fast small": (-1, 0.06, 2.0),
    "OFF fast large": (-1, 0.06, 4.0),
    "OFF slow small": (-1, 0.11, 2.0),
    "ON": (1, 0.08, 3.0),
}


def fields(counts, seed=0, unclear=0, scatter=0.06, noise=0.03, types=TYPES):
    """Each type on its own jittered lattice, in the middle of a 200 × 150 frame; and the truth."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(list(types)[: len(counts)], counts)
    signs, peaks, sizes = np.array([types[name] for name in truth]).T
    cells, lags = len(truth), np.arange(40) / 100
    peaks, sizes = (x * rng.lognormal(0, scatter, cells) for x in (peaks, sizes))
    phase = lags / peaks[:, None]
    courses = np.exp(-((phase - 1) ** 2) / 0.15) - 0.5 * np.exp(-((phase - 2) ** 2) / 0.4)
    courses = signs[:, None] * courses + rng.normal(0, noise, courses.shape)
    centres = []
    for count in counts:
        side = int(np.ceil(np.sqrt(count)))
        lattice = triangular_lattice(side, side)[:count] + rng.normal(0, 0.08, (count, 2))
        centres.append(lattice * 55 / side + (100, 75))
    centres = np.concatenate(centres)
    corners = centres.round().astype(int) - 15
    offsets = np.indices((30, 30)) + (corners - centres)[:, :, None, None]
    maps = np.exp(-(offsets**2).sum(axis=1) / (2 * sizes[:, None, None] ** 2))
    clear = np.ones(cells, dtype=bool)
    clear[rng.choice(cells, unclear, replace=False)] = False
    planted = Fields(
        maps=maps + rng.normal(0, 0.03, maps.shape),
        corners=corners,
        pool=1,
        time_courses=courses * rng.lognormal(0, 0.5, (cells, 1)),
        lags=lags,
        centres=centres,
        covariances=sizes[:, None, None] ** 2 * np.eye(2),
        clear=clear,
        frame_shape=(200, 150),
    )
    return planted, np.where(clear, truth, "unclear")


def plant(monkeypatch, planted):
    """Give the next report these fields, and intervals of a tenth for all its filters."""

    def errors(model, *_):
        filters = 0.1 * np.abs(model.coupling_filters)
        return FilterErrors(0.1 * np.abs(planted.time_courses), filters, filters.sum(axis=2))

    monkeypatch.setattr(contents, "model_fields", lambda *_: planted)
    monkeypatch.setattr(contents, "filter_errors", errors)


def unfitted(name, data):
    """A model with small random weights, so that every cell's prediction differs."""
    model = small.untrained(name, data, **{"model.scoring.repeats": 4})
    generator = torch.Generator().manual_seed(0)
    for parameter in model.parameters():
        reach = 0.3 if any(parameter is x for x in model.encoder.parameters()) else 0.003
        parameter.detach().add_(reach * torch.randn(parameter.shape, generator=generator))
    return model.eval()


def large_recording(cells):
    arrays = small.recording((2, 2), cells=cells, trials=25, frames=1050, bin_size=0.005)
    return Recording.from_arrays(**arrays)


def write_report(path, results, figures=True):
    folder = RunFolder(path)
    folder.path.mkdir(parents=True, exist_ok=True)
    folder.begin({}, overwrite=True)
    with Board(folder.tensorboard) as board:
        write_results(folder, Heading("Simulated cells", "", [], ""), results, board, figures)
    return folder
