import csv
import json

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo import RetinazooError
from retinazoo.analysis.principal_components import principal_components, standardised
from retinazoo.data.provenance import Provenance
from retinazoo.data.spectra import Curves, Spectra
from retinazoo.harness.config import compose
from retinazoo.models.outer_retina.light.colour_space import locus_area
from retinazoo.models.outer_retina.light.pigments import droplet_transmittance, pigment_template
from tests import small

GRID = np.arange(350.0, 651, 10)
COSTS = {"tanh": [2.705, 3.029, 5.228, 5.030, 3.466], "linear": [1.993, 3.219, 5.569, 4.445, 3.022]}


def fit(data, **settings):
    overrides = {f"model.{key}": value for key, value in settings.items()}
    return small.train("outer_retina", data, **overrides)


def curves(values, names="abc"):
    return Spectra(Curves(list(names), GRID, values), Provenance("planted"))


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("gain", COSTS)
def test_the_zebrafish_costs_are_the_reference_ones(real_data, gain):
    real_data("zebrafish")
    data = retinazoo.load_data("zebrafish")
    circuits = [("RG", False), ("RB", False), ("GB", False), ("RGB", False), ("RGB", True)]
    metrics = [
        fit(data, **{"fit.restarts": 64}, gain=gain, cones=list(x), second_layer=y).metrics
        for x, y in circuits
    ]
    assert [one["fit/cost"] for one in metrics] == pytest.approx(COSTS[gain], abs=0.001)
    assert [one["fit/zero_crossings_B"] for one in metrics[3:]] == [1, 2]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gain": "linear", "horizontal_cells": 2},
        {"cones": ["R", "G", "B", "UV"], "input_gains": True},
        {
            "cones": ["L", "S"],
            "peaks": [560, 440],
            "cone_coupling": True,
            "droplets": ["Y", "none"],
        },
        {"learn_peaks": True},
    ],
)
def test_planted_responses_are_recovered(settings):
    count = len(settings.get("cones", "RGB"))
    overrides = {f"model.{key}": value for key, value in settings.items()}
    truth = small.untrained(
        "outer_retina", curves(np.ones((31, count)), "abcd"[:count]), **overrides
    )
    truth.vector.data.copy_(truth.wiring.starts(1, 99)[0].clamp(-0.8, 0.8))
    planted = truth.steady_state(truth.cone_inputs(GRID))
    run = fit(curves(planted, "abcd"[:count]), **settings)
    assert run.metrics["fit/cost"] < 1e-6
    assert run.model.peaks == pytest.approx(truth.peaks, abs=0.1)
    loaded = retinazoo.load(run.path)
    assert loaded.steady_state(loaded.cone_inputs(GRID)) == pytest.approx(planted, abs=1e-3)
    for name, weight in loaded.weights.items():
        inhibitory = name.startswith("H") or name.endswith("*")
        assert name.startswith("shift") or weight * (-1 if inhibitory else 1) >= 0


def test_a_multistable_fit_says_so():
    data = curves(np.ones((31, 2)), "ab")
    settings = {"model.cones": ["R", "G"], "model.cone_coupling": True, "model.second_layer": False}
    model = small.untrained("outer_retina", data, **settings)
    model.vector.data.copy_(torch.tensor([1.5, 0.9, -1.7, -1.1, 2.4, 2.4]))
    results = model.evaluate(data, 0)
    assert results.numbers()["fit/multistable"] == 1
    assert "multistable at" in results.warnings[0]
    assert model.fixed_points([0.5476, 0.6391])[1] == ["stable", "saddle", "stable"]


def test_an_export_holds_no_opsin_table_and_takes_one(real_data):
    real_data("zebrafish")
    data = retinazoo.load_data("zebrafish_in_vivo")
    run = fit(data, cones=["B", "R"], second_layer=False)
    model, table = retinazoo.load(run.path), rows(run.path / "tables/responses.csv")
    assert sum(x.numel() for x in model.state_dict().values()) == 4 + 6 * 5
    assert float(table[8]["wavelength"]) == 550 and float(table[8]["target R"]) > 0.8
    wavelengths = data.targets.wavelengths
    inputs = model.cone_inputs(wavelengths, opsins=data.opsins.at(wavelengths).values[:, [2, 0]])
    assert model.steady_state(inputs)[:, 0] == pytest.approx(
        [float(x["response B"]) for x in table]
    )


def test_a_narrow_spectrum_gives_the_narrow_band_input_and_time_courses_settle(trained):
    model, wavelengths = trained("outer_retina").model, np.arange(700, 300, -0.25)
    inputs = model.cone_inputs(wavelengths, 0.5 * np.exp(-((wavelengths - 480) ** 2) / 2))
    assert inputs == pytest.approx(model.cone_inputs([480])[0], abs=1e-3)
    course = model.time_course([[0, 0, 0], *[inputs] * 8], 0.05)
    assert course[[0, -1]] == pytest.approx(model.steady_state([[0, 0, 0], inputs]), abs=1e-5)
    with pytest.raises(RetinazooError, match="must end in 3"):
        model.steady_state([1, 2])


def test_templates_droplets_and_the_triangle():
    wavelengths = torch.arange(300.0, 800, 0.1)
    for peak in 360, 500, 620:
        curve = pigment_template(wavelengths, torch.tensor(float(peak)))
        assert wavelengths[curve.argmax()] == pytest.approx(peak, abs=2)  # the β band pulls on UV
        assert curve.max() == pytest.approx(1, abs=0.02)
    assert droplet_transmittance(torch.tensor(521.43), torch.tensor(500.0)) == pytest.approx(
        0.501, abs=1e-3
    )
    assert locus_area(np.eye(3)) == pytest.approx(1)
    assert locus_area(np.vstack([1 - np.eye(3), np.zeros(3)])) == pytest.approx(1 / 4)


@pytest.mark.parametrize("zscore", ["none", "spectrum", "wavelength"])
def test_principal_components_agree_with_scikit_learn(zscore):
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    spectra = retinazoo.load_data("underwater", count=200).habitat.spectra.values
    scaled = {"none": spectra, "spectrum": scale(spectra), "wavelength": scale(spectra, axis=1)}
    expected = PCA(3).fit(scaled[zscore].T)
    components, shares = principal_components(standardised(spectra, zscore))
    assert shares[:3] == pytest.approx(expected.explained_variance_ratio_)
    for ours, theirs in zip(components.T, expected.components_, strict=False):
        assert np.abs(ours) == pytest.approx(np.abs(theirs) / np.abs(theirs).max(), abs=1e-6)
        assert ours[np.abs(ours) >= 0.25][0] > 0


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("model.cones=[L,M,S]", "need model.peaks"),
        ("model.cones=[R]", "2 to 6 different names"),
        ("model.peaks=[500,450]", "one value for each"),
        ("model.droplets=[R,G,B]", "Choices: C, R, Y, none"),
        ("data.range=[580,700]", "barely overlap"),
        ("data=mosaic", "of the type Spectra"),
    ],
)
def test_bad_settings_are_explained(cli, setting, words):
    code, printed = cli("train", "model=outer_retina", setting)
    assert code == 1 and words in printed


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
    assert metrics["linear/improvement"] == pytest.approx(0.125, abs=0.001)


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
    )
    metrics = experiment(cli, tmp_path, "architectures", *settings, "figures=false")
    for richer in "two_layers", "parallel", "uv", "rgb_type2":
        assert metrics[f"linear/{richer}_cost"] <= 1.001 * metrics["linear/rgb_cost"]
