from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import retinazoo
from retinazoo.analysis.mosaics import regularity_index
from retinazoo.models.spiking.report.cell_types import find_types, random_regularity
from retinazoo.models.spiking.report.model_fields import model_fields
from tests.models.spiking.report import made_up


def names(fields):
    types = find_types(fields)
    return np.array([types.name_of(cell) for cell in range(len(fields.clear))])


@pytest.mark.parametrize("counts", [(200, 60, 140, 100), (40, 15, 25, 20), (300, 20, 20, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_planted_types_are_found_and_named(counts, seed):
    fields, truth = made_up.fields(counts, seed, unclear=5)
    found = names(fields)
    assert set(found) == set(truth)
    assert (found == truth).mean() > 0.98


def test_eight_types_of_one_polarity_are_found():
    types = {f"{x} {y}": (-1, x, y) for x in (0.05, 0.075, 0.11, 0.16) for y in (2, 3.5)}
    fields, truth = made_up.fields([40] * 8, scatter=0.04, types=types)
    found = names(fields)
    assert len(set(found)) == 8
    assert adjusted_rand_score(truth, found) > 0.97


@pytest.mark.parametrize("cells", [1, 2, 9, 30, 120, 500])
@pytest.mark.parametrize(("scatter", "noise"), [(0, 0), (0.06, 0.03), (0.2, 0.01), (0.06, 0.1)])
def test_one_type_stays_whole_however_it_is_spread(cells, scatter, noise):
    for seed in range(5):
        fields, _ = made_up.fields([cells], seed, scatter=scatter, noise=noise)
        assert find_types(fields).names == ["OFF"]


def test_types_that_touch_are_parted_because_their_fields_pile_up():
    types = {"fast": (-1, 0.06, 3.0), "slow": (-1, 0.085, 3.0)}
    fields, truth = made_up.fields([80, 80], scatter=0.12, types=types)
    assert len(set(names(replace(fields, frame_shape=(200, 1))))) == 1  # there is no gap
    mosaic = made_up.fields([80], types=types)[0].centres
    found = names(replace(fields, centres=np.concatenate([mosaic, mosaic + 1])))
    assert len(set(found)) == 2
    assert adjusted_rand_score(truth, found) > 0.6


def test_the_simulated_mosaic_is_one_type():
    model = retinazoo.load("deep_glm.mosaic")
    data = retinazoo.load_data("mosaic", duration=20, repeats=2)
    assert names(model_fields(model, model.split(data).test)).tolist() == ["OFF"] * 9


def test_a_full_field_has_types_by_time_course_alone():
    fields, truth = made_up.fields([30, 30, 30])
    found = names(replace(fields, frame_shape=(1, 1)))
    assert found.tolist() == [name.rsplit(" ", 1)[0] for name in truth]


def test_unclear_fields_have_no_type_whatever_they_hold():
    fields, _ = made_up.fields([12], unclear=12)
    assert set(names(replace(fields, time_courses=0 * fields.time_courses))) == {"unclear"}


def test_random_points_have_the_regularity_of_a_poisson_process():
    rng = np.random.default_rng(1)
    plane = rng.random((500, 2))
    # Distances to the nearest neighbour are Rayleigh in a plane, and exponential on a line.
    assert random_regularity(plane)[0] == pytest.approx(np.sqrt(np.pi / (4 - np.pi)), abs=0.08)
    assert random_regularity(plane * [1, 0])[0] == pytest.approx(1, abs=0.05)
    scatters = rng.random((400, 30, 2))
    high = random_regularity(scatters[0])[1]
    assert 0.01 < np.mean([regularity_index(x) > high for x in scatters]) < 0.11
    mosaic = made_up.fields([30])[0].centres
    assert regularity_index(mosaic) > 2 * random_regularity(mosaic)[1]
