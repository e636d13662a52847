import csv
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.special import expit
from sklearn.metrics import mutual_info_score

import retinazoo
from retinazoo.studies.compression import interactions
from retinazoo.studies.compression.clustering import Compressor, shared_information

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
PROPERTY = settings(max_examples=60, deadline=None, derandomize=True, database=None)


def merged(counts, labels):
    return np.stack([np.bincount(labels, x) for x in counts.T], axis=1)


def analyse(data, **overrides):
    run = retinazoo.evaluate(
        analysis="compression", data=data, overrides={"figures": False, **overrides}
    )
    with (run.path / "tables/cells.csv").open(newline="") as file:
        return run, list(csv.DictReader(file))


@PROPERTY
@given(arrays(np.int64, (6, 2), elements=st.integers(0, 30)))
def test_the_optimal_clustering_equals_brute_force(counts):
    found = Compressor()(counts, 3)
    for m in 2, 3:
        assignments = np.eye(m)[list(product(range(m), repeat=6))]
        assert found.bits[m - 1] == pytest.approx(
            shared_information(assignments.swapaxes(1, 2) @ counts).max(), abs=1e-9
        )


@PROPERTY
@given(st.integers(0, 10_000), st.integers(2, 50), st.sampled_from(["reassignment", "bottleneck"]))
def test_it_is_never_below_the_thesis_loop_and_its_labels_give_its_bits(seed, size, method):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.lognormal(2, 2, (size, 1)) * rng.random((size, 2)))
    best, loop = Compressor()(counts, 12), Compressor(method, restarts=2, seed=seed)(counts, 12)
    assert (best.bits >= loop.bits - 1e-9).all()
    for found in [best, loop][: 1 + (method == "reassignment")]:
        assert found.bits == pytest.approx(
            [shared_information(merged(counts, x)) for x in found.labels], abs=1e-9
        )


def test_the_thesis_worked_examples():
    first, second = (
        np.array([[5, 0], [5, 0], [0, 5], [5, 0]]),
        np.array([[5, 0], [5, 0], [1, 4], [3, 2]]),
    )
    assert Compressor()(first, 2).bits[1] == pytest.approx(0.811278, abs=1e-6)
    assert Compressor()(second, 3).bits[1:] == pytest.approx([0.395816, 0.458071], abs=1e-6)
    assert Compressor("bottleneck")(second, 3).bits[2] == pytest.approx(0.458071, abs=1e-3)
    assert shared_information(merged(second, [0, 0, 1, 0])) == pytest.approx(0.275927, abs=1e-6)
    assert shared_information(second) == pytest.approx(
        mutual_info_score(None, None, contingency=second) / np.log(2)
    )


def test_the_error_of_a_fraction_is_its_spread_over_new_recordings():
    rng = np.random.default_rng(0)
    rates, found = expit(np.linspace(-4, 1, 16)), []
    for _ in range(100):
        fired = rng.binomial(200, rates, (40, 16))
        halves = interactions.random_halves(np.ones(40, dtype=bool), 10, rng)
        table = np.stack([200 - fired, fired], axis=2)
        one = interactions.compress(table, halves, 3, Compressor(), True)[0]
        found.append((one.fractions[2], one.fraction_errors[2], one.propagated_error))
    fractions, errors, propagated = np.transpose(found)
    assert errors.mean() == pytest.approx(fractions.std(), rel=0.25)
    assert propagated.mean() > 3 * fractions.std()


def test_m_star_is_the_planted_number_of_rates_until_the_tolerance_covers_one():
    """Four rates, of which the closest two hold 1.5% of the information apart."""
    rng = np.random.default_rng(0)
    partners = rng.random((200_000, 3)) < 0.5
    rates = np.array([0.02, 0.3, 0.78, 0.9])
    joint = np.column_stack([1 - rates, rates]) * 100
    lost = 1 - shared_information(merged(joint, [0, 1, 2, 2])) / shared_information(joint)
    assert 0.012 < lost < 0.03
    spikes = np.column_stack([rng.random(200_000) < rates[partners[:, :2] @ [1, 2]], partners])
    data = retinazoo.Recording.from_arrays(spikes[None] * 1, 0.02)
    settings = {"analysis.k": 3, "analysis.cells": [0], "analysis.tolerance": 0.04}
    metrics = analyse(data, **settings)[0].metrics
    assert metrics["compression/m_star_level1"] == 3
    assert metrics["compression/m_star_level1_within_0.01"] == 4


def test_independent_cells_share_no_information_within_errors():
    data = retinazoo.load_data("population", cells=20, signal=0, shared_noise=0)
    (_, corrected), (_, raw) = (
        analyse(data, **{"analysis.bias_correction": x}) for x in (True, False)
    )
    z = [
        np.median([float(row["bits_8_cells"]) / float(row["error"]) for row in rows])
        for rows in (corrected, raw)
    ]
    assert abs(z[0]) < 2 < z[1]


def test_levels_gather_information_and_the_report_draws_them():
    run, rows = analyse(
        retinazoo.load_data("population"),
        figures=True,
        **{"analysis.k": 4, "analysis.levels": 3, "analysis.cells": [0, 20, 40]},
    )
    bits = [np.median([float(row[f"bits_{n}_cells"]) for row in rows]) for n in (4, 8, 16)]
    assert bits[0] < bits[1] < bits[2] < run.metrics["compression/stimulus_information_bits"]
    assert 2 <= run.metrics["compression/m_star_level3"] <= 16
    assert len(list((run.path / "figures").glob("*.png"))) == 4


def test_a_sparse_matlab_raster_without_repeats_gives_what_the_dense_one_does():
    spikes = retinazoo.load_data("population", cells=10, repeats=1, bins=20_000).spikes
    savemat("x.mat", {"X": sparse.csc_array(spikes[0].T.astype(float))})
    read = retinazoo.load_data(
        "file", path="x.mat", spikes="X", axes=["cell", "time"], bin_size=0.02
    )
    assert (read.spikes == spikes).all()
    run, rows = analyse(
        read, **{"analysis.cells": [3], "analysis.k": 3, "analysis.bias_correction": False}
    )
    state = spikes[0][:, list(map(int, rows[0]["partners"].split()))] @ [1, 2, 4]
    assert run.metrics["compression/information_bits"] == pytest.approx(
        mutual_info_score(state, spikes[0, :, 3]) / np.log(2)
    )


def test_salamander_reference_values(real_data):
    (path,) = real_data("salamander_160").glob("*.mat")
    raster = interactions.Raster(loadmat(path)["bint"].swapaxes(1, 2) > 0)
    partners = raster.partners(list(range(160)), np.ones(raster.blocks, dtype=bool), 8)
    assert partners[0].tolist() == [64, 47, 29, 49, 119, 154, 40, 117]
    counts = [
        raster.table(cell, raster.states(group), 256).sum(axis=0)
        for cell, group in enumerate(partners)
    ]
    fractions = np.array(
        [Compressor()(x, 11).bits[[1, 3, 7, 10]] / shared_information(x) for x in counts]
    )
    assert shared_information(counts[0]) == pytest.approx(0.0532964, abs=1e-7)
    assert fractions[0] == pytest.approx([0.77200, 0.95518, 0.98819, 0.99555], abs=1e-5)
    assert np.median(fractions, axis=0) == pytest.approx([0.7620, 0.9550, 0.9916, 0.9962], abs=1e-4)
