"""Intervals of scores and filters, and paired comparisons, against repeated experiments."""

import csv

import numpy as np
import pytest
from scipy.special import xlogy

from retinazoo import Block, Recording
from retinazoo.analysis.correlations import covariances, rebin
from retinazoo.analysis.stretch_scores import StretchScores, paired_difference
from retinazoo.data.splits import Part
from retinazoo.datasets.simulated.mosaic import Mosaic
from retinazoo.models.spiking.report.filter_errors import filter_errors
from retinazoo.models.spiking.report.model_fields import model_fields
from retinazoo.models.spiking.report.noise_errors import noise_errors
from retinazoo.models.spiking.scoring import compare
from retinazoo.models.spiking.stretches import Stretches
from tests import small
from tests.conftest import ROOT


def scored(counts, rates, stretches=20):
    """Of (bin, cell) counts under these rates."""

    def sums(values):
        return (values * np.ones_like(rates)).reshape(stretches, -1, rates.shape[1]).sum(axis=1)

    return StretchScores(
        np.zeros((stretches, 3), int),
        np.array(False),
        *map(sums, (1, counts, xlogy(counts, rates) - rates, 1, counts, rates)),
        *map(sums, (counts**2, rates**2, counts * rates, np.nan)),
    )


def experiment(rng, flaws=(0.5, 0.5), spread=0.0, bins=2000, cells=8):
    """Slow signals, so that neighbouring bins are alike; and two models that each have errors."""

    def slow():
        return rng.standard_normal((bins // 10, cells)).repeat(10, axis=0)

    signal = slow()
    counts = rng.poisson(0.5 * np.exp(0.7 * signal))
    sizes = [flaw * np.exp(spread * rng.standard_normal(cells)) for flaw in flaws]
    return [scored(counts, 0.5 * np.exp(0.6 * (signal + x * slow()))) for x in sizes]


@pytest.mark.parametrize("score", ["psth_r", "bits_per_spike"])
def test_intervals_of_scores_cover_their_limit(score):
    rng = np.random.default_rng(0)
    limit = experiment(rng, bins=200_000)[0].intervals(score)[0].value
    found = [experiment(rng)[0].intervals(score)[0] for _ in range(500)]
    assert 0.89 <= np.mean([x.low < limit < x.high for x in found]) <= 0.99


@pytest.mark.parametrize("spread", [0, 0.4])
def test_equal_models_seldom_differ_and_a_better_one_is_found(spread):
    rng = np.random.default_rng(0)

    def share_found(flaws):
        pairs = (experiment(rng, flaws, spread) for _ in range(120))
        return np.mean([paired_difference(*x, "psth_r").interval.p_value < 0.05 for x in pairs])

    assert share_found((0.5, 0.5)) < 0.1 and share_found((0.3, 0.8)) > 0.85


@pytest.mark.parametrize("name", ["lnp", "glm", "two_step_glm"])
@pytest.mark.parametrize("part", ["test", "validation"])
def test_the_stretches_add_up_to_the_scores(trained, name, part):
    model = trained(name).model
    data = Mosaic("mosaic", "bars", 2, True, 1.0, 40, 12, 0).load()
    found = compare(model, getattr(model.split(data), part), 0, part)
    expected = found.bits_per_spike, found.psth_r, found.psth_r / found.ceiling
    for score, values in zip(
        ("bits_per_spike", "psth_r", "psth_r_corrected"), expected, strict=True
    ):
        assert found.stretches.jackknife(score)[0] == pytest.approx(values, nan_ok=True)
    if part == "test":
        counts, pairs = rebin(found.part.spikes, found.window), found.pairs()
        by_hand = [covariances(np.delete(counts, x, axis=0)).noise_share[pairs] for x in range(12)]
        assert noise_errors(model, found).left_out == pytest.approx(np.array(by_hand))


def test_compare_says_which_runs_differ_beyond_chance(cli, tmp_path):
    data = Recording.from_arrays(**small.recording(trials=1, frames=6000))
    for name, ridge in ("good", 1), ("twin", 1.01), ("blunt", 1e5):
        small.train("lnp", data, **{"model.encoder.ridge": ridge, "output_dir": name})
    code, printed = cli("compare", "good", "twin", "blunt", "output_dir=all")
    assert code == 0 and "is better than blunt" in " ".join(printed.split())
    rows = list(csv.DictReader((tmp_path / "all/tables/differences.csv").read_text().splitlines()))
    found = {x["run"] == "blunt": x["beyond_chance"] for x in rows if "validation" in x["metric"]}
    assert found == {True: "yes", False: "no"}

    other = Recording.from_arrays(**small.recording(trials=1, frames=6000, seed=1))
    small.train("lnp", other, output_dir="other")
    assert "No paired test" in cli("compare", "good", "other")[1]
    (path := tmp_path / "twin/stretch_scores.npz").write_bytes(path.read_bytes()[:200])
    code, printed = cli("compare", "good", "twin")
    assert code != 0 and "is damaged" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("glm", {}),
        ("two_step_glm", {}),
        ("two_step_glm", {"model.drift_correction": True}),
        ("glm", {"model.encoder": "linear", "low rank": True}),
    ],
)
def test_intervals_of_filters_match_their_scatter_over_recordings(name, settings):
    low_rank = "low rank" in settings
    fits, reaches = [], []
    for seed in range(5):
        data = Mosaic(
            "mosaic", "checkerboard", 4 if low_rank else 2, False, 1.0, 200, 40, seed
        ).load()
        if low_rank:
            data = data.with_cells(["5", "6"], "cells")
            model = small.with_defaults(name, data, **{"model.scoring.repeats": 4}).model
            assert model.layout.view
        else:
            model = small.train(name, data, **settings).model
        split = model.split(data)
        fields = model_fields(model, split.test)
        errors, between = filter_errors(model, split, fields), ~np.eye(len(fields.maps), dtype=bool)
        # A map's peak is 1, so its norm carries some of the noise.
        norms = np.linalg.norm(fields.maps, axis=(1, 2))[:, None]
        fits.append(((fields.time_courses * norms)[:, :15], model.coupling_filters[between]))
        reaches.append(((errors.time_courses * norms)[:, :15], errors.couplings[between]))
    for values, reach in zip(zip(*fits, strict=True), zip(*reaches, strict=True), strict=True):
        scatter = np.sqrt(np.var(values, axis=0, ddof=1).mean())
        assert 0.75 < np.sqrt(np.mean(np.square(reach))) / 2.07 / scatter < 1.7


@pytest.mark.parametrize("images", [2, 8])
def test_stretches_keep_presentations_whole(images):
    block = Block(np.zeros((5, 40 * images, 1), np.uint8), segment=40)
    part = Part(block, np.arange(5), 0, 40 * images // 3 * 3)
    starts = Stretches.of(part, part, 3, 0.005).starts
    assert len(starts) <= images and (-starts % 40 < 3).all()


def test_stored_scores_of_version_1_give_those_of_their_run():
    with np.load(ROOT / "tests/fixtures/version_1/stretch_scores.npz") as arrays:
        stored = StretchScores.of_arrays(arrays, "test")
    found = [stored.intervals(score)[0].value for score in ("psth_r", "bits_per_spike")]
    assert found == pytest.approx([0.670842, 0.313221], abs=1e-5)
