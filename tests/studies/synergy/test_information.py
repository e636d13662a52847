import json

import pytest

import retinazoo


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
