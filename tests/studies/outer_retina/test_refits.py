import json

import pytest

from tests import small
from tests.models.outer_retina.runs import rows


def experiment(cli, tmp_path, name, *settings):
    code, printed = cli("train", f"experiment={name}", "output_dir=run", *settings)
    assert code == 0, printed
    return json.loads((tmp_path / "run/metrics.json").read_text())


def test_the_linear_circuit_gives_the_published_opsin_shifts(cli, tmp_path, real_data):
    real_data("zebrafish")
    metrics = experiment(
        cli, tmp_path, "opsin_shift", "experiment.gains=[linear]", "experiment.steps=3"
    )
    assert [metrics[f"linear/shift_{cone}"] for cone in "RGB"] == [25, -12.5, -37.5]
    assert metrics["linear/improvement"] == pytest.approx(0.124, abs=0.001)


def test_a_droplet_case_costs_what_its_own_fit_does(cli, tmp_path):
    settings = "data=underwater", "data.count=100", "data.step=25", "experiment.gains=[tanh]"
    metrics = experiment(cli, tmp_path, "oil_droplets", *settings, "experiment.step=50")
    alone = small.train("outer_retina", **{"model.droplets": ["R", "none", "C"]}).metrics
    assert metrics["tanh/RC_cost"] == pytest.approx(alone["fit/cost"], rel=1e-4)
    assert metrics["area/RC"] == pytest.approx(alone["color_space/locus_area"])
    assert len(rows(tmp_path / "run/tables/combinations.csv")) == 8


def test_a_richer_architecture_costs_no_more(cli, tmp_path):
    settings = (
        "data=underwater",
        "data.step=25",
        "experiment.gains=[linear]",
        "model.fit.restarts=8",
        "experiment.circuits=[rgb,two_layers,parallel,uv,rgb_type2]",
        "experiment.held_out_bands=2",
    )
    metrics = experiment(cli, tmp_path, "architectures", *settings, "figures=false")
    for richer in "two_layers", "parallel", "uv", "rgb_type2":
        assert metrics[f"linear/{richer}_cost"] <= 1.001 * metrics["linear/rgb_cost"]
        assert metrics[f"linear/{richer}_held_out_cost"] > metrics[f"linear/{richer}_cost"]
