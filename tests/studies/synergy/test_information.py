import csv
import json

import numpy as np
import pytest

import retinazoo
from retinazoo.analysis.information import estimate_information
from tests import small


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
def test_a_models_synergy_comes_from_its_couplings(trained):
    overrides = {
        "analysis.repeats": 100,
        "analysis.group_sizes": [],
        "analysis.word_lengths": [],
        "figures": False,
    }
    alone, coupled = (
        retinazoo.evaluate(trained(name).path, analysis="information", overrides=overrides)
        for name in ("lnp", "two_step_glm")
    )
    assert alone.metrics["synergy/histogram_low"] < 0 < alone.metrics["synergy/histogram_high"]
    assert coupled.metrics["decomposition/stimulus_independent_high"] < 0
    assert "lnp under mosaic" in alone.report.read_text()


def test_the_resummed_expansion_is_the_most_accurate(cli, tmp_path):
    settings = (
        "data.duration=0.6",
        "data.repeats=4000",
        "experiment.couplings=[0,2]",
        "experiment.stimulus_correlations=[0.1]",
    )
    assert cli("train", "experiment=expansion_accuracy", *settings, "output_dir=run")[0] == 0
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["max_error/resummed"] < min(
        metrics["max_error/second_order"], metrics["max_error/small_bin"]
    )
    assert "Simulated data" in (tmp_path / "run/report.html").read_text()


def rows(folder, name):
    return list(csv.DictReader((folder / f"tables/{name}.csv").read_text().splitlines()))


def test_impossible_values_are_marked_wherever_they_show(cli, tmp_path):
    """Twelve cells that all name one of four bins: together they carry at most 2 bits."""
    rng = np.random.default_rng(0)
    rates = np.where(rng.random((4, 12)) < 0.5, 0.9, 0.1)
    np.savez("cells.npz", spikes=rng.random((60, 4, 12)) < rates, bin_size=0.015)
    scans = "analysis.group_sizes=[2]", "analysis.word_lengths=[2]", "analysis.examples=2"
    data = "data=file", "data.path=cells.npz"
    code, printed = cli("evaluate", "analysis=information", *data, *scans, "output_dir=run")
    assert code == 0 and "INVALID" in printed and "Invalid: single" in printed
    run = tmp_path / "run"
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["information/single"] > 2 and metrics["information/single_valid"] == 0
    assert metrics["information/best_valid"] == 1
    assert 1.5 < metrics["information/best_low"] <= metrics["information/best_high"] <= 2
    assert {x["valid"] for x in rows(run, "estimates") if x["method"] == "single"} == {"no"}
    assert "Invalid: do not report it" in (run / "report.html").read_text()
    for row in rows(run, "groups") + rows(run, "successive_bins"):
        assert float(row["synergy_low"]) <= float(row["synergy"]) <= float(row["synergy_high"])
    assert rows(run, "groups")[-1]["method"] == "bounds"


@pytest.mark.slow
def test_the_signs_of_the_rat_cells(real_data, cli, tmp_path):
    real_data("rat_bars")
    settings = "data=rat_bars", "analysis.word_lengths=[6]", "output_dir=run"
    code, printed = cli("evaluate", "analysis=information", *settings)
    assert code == 0 and "Noise correlations hurt" in printed and "corrected for drift" in printed
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["information/best"] == pytest.approx(0.83, abs=0.02)
    assert metrics["synergy/best"] == pytest.approx(-0.095, abs=0.015)
    assert metrics["pairs/positive_fraction"] < 0.25
    assert {row["sign"] for row in rows(tmp_path / "run", "groups")} == {"negative"}
    assert [row["sign"] for row in rows(tmp_path / "run", "successive_bins")] == ["positive"] * 6


@pytest.mark.slow
def test_the_rat_model_has_both_signs_of_its_cells(real_data):
    real_data("rat_bars")
    data = retinazoo.load_data("simulated", checkpoint="deep_glm.rat_bars", repeats=200)
    synergy = estimate_information(data.blocks["test"].spikes, 9).synergy["best"]
    assert synergy.value == pytest.approx(-0.067, abs=0.01) and synergy.high < 0
    assert 0.003 < small.with_defaults("linear_decoder", data).metrics["synergy/r2"] < 0.012
    corrected = small.with_defaults(
        "linear_decoder", "rat_bars", **{"model.drift_correction": True}
    )
    assert corrected.metrics["synergy/r2"] == pytest.approx(0.015, abs=0.004)
