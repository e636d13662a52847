import csv

import numpy as np
import pytest

import retinazoo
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
