import json

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo.harness.config import compose
from tests import small
from tests.models.outer_retina.runs import curves, fit, rows


def test_the_figure_two_network_has_the_reference_fixed_points_and_window(cli, tmp_path):
    assert (
        cli("evaluate", "analysis=bistability", "analysis.map_points=5", "output_dir=run")[0] == 0
    )
    table = rows(tmp_path / "run/tables/fixed_points.csv")
    assert [row["stability"] for row in table] == ["stable", "stable", "stable", "saddle", "stable"]
    expected = [
        -1.7499,
        -0.8475,
        -1.3196,
        -0.7524,
        -1.2622,
        -0.7262,
        -0.0002,
        0.4471,
        1.0796,
        2.0255,
    ]
    assert [float(row[f"h_{x}"]) for row in table for x in "RG"] == pytest.approx(
        expected, abs=1e-4
    )
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert [metrics[f"bistability/{x}"] for x in ("onset", "offset")] == pytest.approx(
        [1.846, 2.738], abs=1e-3
    )
    assert len(list((tmp_path / "run/figures").glob("*.png"))) == 4


@pytest.mark.slow
def test_the_stable_states_lie_far_apart_and_come_nearer_as_coupling_grows():
    run = retinazoo.evaluate(analysis="bistability", overrides={"figures": False})
    found = [run.metrics[f"bistability/{x}"] for x in ("least_distance", "noise", "map_fraction")]
    assert found == pytest.approx([1.72, 0.37, 0.34], abs=0.01)
    table = np.genfromtxt(run.path / "tables/distance.csv", delimiter=",", names=True)
    distances = np.interp([2, 3, 4], table["coupling"], table["distance"])
    assert distances == pytest.approx([2.3, 1.9, 1.7], abs=0.05)


def test_the_default_network_has_the_datas_inputs_and_noise(real_data):
    real_data("zebrafish")
    defaults, data = (
        compose("evaluate", ["analysis=bistability"])["analysis"],
        retinazoo.load_data("zebrafish"),
    )
    model = small.untrained("outer_retina", data)
    inputs = model.eye(data).narrow_band_inputs(torch.tensor([380.0]).double())[0]
    assert defaults["network"]["inputs"] == pytest.approx(inputs.tolist(), abs=1e-4)
    overrides = {"analysis.map_points": 2, "analysis.noise": 9, "figures": False}
    run = retinazoo.evaluate(analysis="bistability", data=data, overrides=overrides)
    assert defaults["noise"] == pytest.approx(run.metrics["bistability/noise"], abs=1e-3)


def test_bistability_of_a_checkpoint_works_without_its_data(cli, trained, tmp_path):
    run = fit(curves(np.ones((31, 2)), "ab"), cones=["R", "G"])
    code, printed = cli(
        "evaluate",
        "analysis=bistability",
        f"checkpoint={run.path}",
        "output_dir=run",
        "figures=false",
    )
    assert code == 0 and "Template opsins stand in" in printed
    assert rows(tmp_path / "run/tables/fixed_points.csv")[0]["coupling"] == "as fitted"
    printed = cli("evaluate", "analysis=bistability", f"checkpoint={trained('lnp').path}")[1]
    assert "takes an outer_retina model" in printed
