import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.studies.synergy.cell_places import places_along_frames
from retinazoo.studies.synergy.tiled_retina import Checkers


def test_checkers_are_balanced_and_averaged_over_pixels():
    checkers = Checkers(list(range(140, 421, 28)))
    assert len(checkers) == 550 and (checkers.central_pixels(150).mean(axis=0) == 0.5).all()
    fine = np.arange(-29.95, 30, 0.1)
    expected = np.mean((-1.0) ** ((130 + fine) // 140)) * np.mean((-1.0) ** ((-20 + fine) // 140))
    assert checkers.contrast(0, np.array(130), np.array(-20), 60) == pytest.approx(expected)


def test_synergy_by_scale_keeps_rates_and_finds_none_without_coupling(cli, trained, tmp_path):
    settings = {
        "side": 3,
        "check_sizes": "[140,420]",
        "couplings": "[0,2]",
        "train_repeats": 200,
        "test_repeats": 200,
    }
    arguments = [f"experiment.{key}={value}" for key, value in settings.items()]
    arguments += [
        f"experiment.checkpoint={trained('two_step_glm').path}",
        "data.side=2",
        "data.duration=20",
    ]
    code, printed = cli("train", "experiment=synergy_by_scale", *arguments, "output_dir=run")
    assert code == 0, printed
    metrics = retinazoo.train(resume="run").metrics
    assert metrics["coupling2/spikes_per_flash"] == pytest.approx(
        metrics["coupling0/spikes_per_flash"], rel=0.03
    )
    with (tmp_path / "run/tables/scales.csv").open(newline="") as file:
        fine, coarse, *_ = ({k: float(x) for k, x in row.items()} for row in csv.DictReader(file))
    assert coarse["information"] > fine["information"]
    assert all(abs(row["synergy"]) < 3 * row["synergy_error"] for row in (fine, coarse))
    assert (
        abs(metrics["coupling0/noise_correlation"]) < 0.01 < metrics["coupling2/noise_correlation"]
    )


def test_stripes_are_balanced_and_do_not_vary_along_their_length():
    stripes = Checkers([100, 300], striped=True)
    assert stripes.per_size == 20 and (stripes.central_pixels(150).mean(axis=0) == 0.5).all()
    x = np.arange(5.0, 600, 10)
    for y in 0, 170:
        # Stimulus 6 has the fourth offset, 30 µm, and the first polarity.
        assert stripes.contrast(6, x, y + 0 * x, 1) == pytest.approx((-1.0) ** ((x - 30) // 100))


def test_positions_in_any_unit_are_placed_by_the_receptive_fields():
    rng = np.random.default_rng(0)
    places = np.column_stack([np.linspace(6, 24, 8), rng.uniform(-8, 8, 8)])
    stimulus = rng.standard_normal((8000, 31))
    fields = np.exp(-((np.arange(31)[:, None] - places[:, 0]) ** 2) / 8) * (-1) ** np.arange(8)
    spikes = rng.poisson(np.exp(0.4 * np.roll(stimulus @ fields, 3, axis=0))).repeat(2, axis=0)

    def placed(positions):
        data = Recording.from_arrays(spikes[None], 0.01, stimulus, 0.02, positions=positions)
        return places_along_frames(data, pixel_size=20)

    found = placed(7 + 0.3 * places @ [[0.6, 0.8], [-0.8, 0.6]])
    assert found[:, 0] == pytest.approx(20 * places[:, 0], abs=5)
    assert pdist(found) == pytest.approx(20 * pdist(places), rel=0.03)
    with pytest.raises(RetinazooError, match="Check the positions"):
        placed(np.column_stack([np.arange(8) % 2, places[:, 1]]))


def metrics_of(cli, arguments):
    code, printed = cli("train", *arguments.split(), "figures=false", "output_dir=run")
    assert code == 0, printed
    return json.loads(Path("run/metrics.json").read_text())


@pytest.mark.slow
def test_correlations_help_fine_checks_and_hurt_coarse_ones_in_the_simulated_mosaic(cli):
    metrics = metrics_of(
        cli,
        "experiment=synergy_by_scale experiment.checkpoint=deep_glm.mosaic "
        "experiment.couplings=[1] experiment.check_sizes=[140,280,420] "
        "experiment.train_repeats=100 experiment.test_repeats=200 experiment.ensemble=100",
    )
    found = [metrics[f"coupling1/synergy_{size}um"] for size in (140, 280, 420)]
    assert found == pytest.approx([0.084, 0.049, -0.012], abs=0.012)
    information = [metrics[f"coupling1/information_{size}um"] for size in (140, 280, 420)]
    assert information == pytest.approx([0.23, 0.26, 0.66], abs=0.02)
    assert found[2] < -metrics["coupling1/synergy_error_420um"]


@pytest.mark.slow
def test_correlations_help_fine_stripes_and_hurt_coarse_ones_in_a_model_of_rat_cells(
    cli, real_data
):
    real_data("rat_bars")
    metrics = metrics_of(
        cli, "experiment=synergy_by_scale_rat_bars experiment.couplings=[0.5,0.75]"
    )
    assert metrics["mosaic/spacing"] == pytest.approx(163, abs=3)
    assert metrics["recording/noise_correlation"] == pytest.approx(0.34, abs=0.01)
    assert metrics["coupling0.75/noise_correlation"] == pytest.approx(0.32, abs=0.06)
    assert metrics["coupling0.5/runaway_fraction"] < 0.005
    for coupling, fine, coarse in (0.5, 0.04, -0.02), (0.75, 0.085, -0.015):
        assert metrics[f"coupling{coupling}/synergy_100um"] > fine
        assert metrics[f"coupling{coupling}/synergy_560um"] < coarse
