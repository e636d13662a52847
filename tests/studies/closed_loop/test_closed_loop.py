import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import retinazoo
from retinazoo.datasets.simulated.closed_loop import SubunitRetina
from retinazoo.rig.trial_files import read_trials


def loop_and_fit(cli, *settings):
    """The metrics of a rehearsal and of its local model, and that model's run folder."""
    fit = "train", "model=local_linear", "data=trials", "data.path=loop"
    metrics = {}
    for folder, command in ("loop", ("evaluate", "analysis=closed_loop", *settings)), ("fit", fit):
        code, printed = cli(*command, f"output_dir={folder}", "figures=false")
        assert code == 0, printed
        metrics |= json.loads(Path(folder, "metrics.json").read_text())
    return metrics, Path("fit")


def table(run, name):
    return np.genfromtxt(run / f"tables/{name}.csv", delimiter=",", names=True)


def opposite_shapes_differ_by(run):
    """The mean factor between the coefficients of shapes 0 to 2 and of their opposites."""
    measured = table(run, "shapes")["measured"].reshape(-1, 16)
    return np.exp(np.abs(np.log(measured[:, :3] / measured[:, 7:10])).mean())


def assert_the_decoders_rank_as_documented(metrics, run):
    assert metrics["decoding/bayesian_r"] > metrics["decoding/linear_r"] + 0.1 > 0.3
    assert metrics["decoding/linear_rmse"] > metrics["decoding/reference_rmse"]
    errors = table(run, "decoding")
    assert errors["amplitude"][0] < 21 and errors["reference"][0] < errors["bayesian"][0]
    assert errors["bayesian"][-1] < 0.85 * errors["reference"][-1]
    assert errors["linear"][-1] < errors["reference"][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rectification", "fisher_r", "coefficient", "psth", "peak", "errors", "r", "opposites"),
    [
        (0.4, 0.95, 0.040, [0.16, 0.23], 2.5, [42, 38, 43, 40, 103], [0.52, 0.31], 1.1),
        (1, 0.56, 0.037, [0.12, 0.19], 2.75, [45, 43, 48, 47, 100], [0.48, 0.28], 1.5),
    ],
)
def test_the_figures_for_the_embedded_retina(
    rectification, fisher_r, coefficient, psth, peak, errors, r, opposites, cli
):
    metrics, run = loop_and_fit(cli, f"analysis.rectification={rectification}")

    def of(group, *names):
        return [metrics[f"{group}/{name}"] for name in names]

    assert metrics["closed_loop/discrimination"] == pytest.approx(0.865, abs=0.015)
    assert metrics["closed_loop/coefficient"] == pytest.approx(coefficient, abs=0.002)
    assert metrics["sensitivity/fisher_r"] == pytest.approx(fisher_r, abs=0.03)
    assert of("test", "psth_change_r", "psth_change_ceiling") == pytest.approx(psth, abs=0.015)
    assert of("sensitivity", "peak_hz", "theory_peak_hz") == pytest.approx([peak, 2], abs=0.3)
    kinds = "reference", "bayesian", "linear", "bayesian_raw", "linear_raw"
    found = of("decoding", *(f"{kind}_rmse" for kind in kinds))
    assert found == pytest.approx(errors, abs=1.2) and found[1] < found[0] - 1
    assert of("decoding", "bayesian_r", "linear_r") == pytest.approx(r, abs=0.025)
    assert_the_decoders_rank_as_documented(metrics, run)
    assert opposite_shapes_differ_by(run) == pytest.approx(opposites, abs=0.1)
    assert ("recovery check" in (run / "report.html").read_text()) == (rectification < 1)


@pytest.mark.slow
def test_the_figures_for_a_model_of_rat_cells(cli):
    sizes = "analysis.rounds=50", "analysis.warm_up=15", "analysis.random_trials=10"
    metrics, run = loop_and_fit(cli, "checkpoint=deep_glm.rat_bars", *sizes)
    assert metrics["closed_loop/discrimination"] == pytest.approx(0.84, abs=0.03)
    assert metrics["closed_loop/coefficient"] == pytest.approx(0.097, abs=0.012)
    assert metrics["sensitivity/fisher_r"] == pytest.approx(0.58, abs=0.1)
    assert metrics["test/psth_change_r"] == pytest.approx(0.49, abs=0.05)
    assert metrics["sensitivity/peak_hz"] == pytest.approx(2.75, abs=0.55)
    assert metrics["decoding/bayesian_rmse"] == pytest.approx(
        metrics["decoding/reference_rmse"], abs=2.5
    )
    assert metrics["decoding/bayesian_r"] > 0.45
    assert_the_decoders_rank_as_documented(metrics, run)


def test_rectification_decides_whether_opposite_changes_cancel():
    """A linear retina answers a step and its opposite with changes that sum to zero."""
    step = 5.0 * (np.arange(45) >= 15)

    def even_over_odd(rectification):
        retina = SubunitRetina(rectification)
        up, rest, down = (retina.chances(sign * step) for sign in (1, 0, -1))
        return np.linalg.norm(up + down - 2 * rest) / np.linalg.norm(up - down)

    linear, near, full = map(even_over_odd, (0, 0.4, 1))
    assert linear < 0.1 and full > 1 and near == pytest.approx(full / 4, rel=0.1)


def test_the_embedded_retina_fires_alike_in_shorter_bins():
    def chances(step):
        times = step * np.arange(round(0.9 / step))
        return SubunitRetina(1, len(times), step).chances(100 * np.sin(10 * times))

    assert 1 - (1 - chances(0.01)[::2]) ** 2 == pytest.approx(chances(0.02), abs=0.01)


def test_a_users_own_stimuli_and_timing_are_rehearsed_and_fitted(cli, tmp_path):
    reference = 60 * np.sin(np.arange(24) / 4)
    savemat("mine.mat", {"references": reference, "shapes": [np.hanning(8), np.arange(8) - 3.5]})
    own = ["stimuli_path=mine.mat", "bin_size=0.025", "window=[6,14]", "rounds=12", "warm_up=3"]
    loop = ["evaluate", "analysis=closed_loop", *(f"analysis.{x}" for x in own)]
    model = "checkpoint=lnp.rat_bars"
    code, printed = cli(*loop, model, "analysis.random_trials=5", "output_dir=loop")
    assert code == 0, printed
    trials = read_trials(tmp_path / "loop/trials.npz")
    assert (trials.bin_size, trials.window, trials.shapes) == (0.025, (6, 14), 2)
    assert trials.reference_trajectories == pytest.approx(reference[None])
    metrics = json.loads((tmp_path / "loop/metrics.json").read_text())
    assert metrics["closed_loop/duration"] == pytest.approx(12 * (5 + 4 + 3 * 2) * 0.6)
    assert metrics["closed_loop/discrimination"] > 0.7
    data = "data=trials", "data.path=loop", "figures=false"
    assert cli("train", "model=local_linear", *data, "output_dir=fit")[0] == 0
    assert retinazoo.load("fit").filters.shape == (1, 18, 6, 8)
    code, printed = cli("evaluate", "analysis=fisher", model, *data, "analysis.local_model=fit")
    assert code == 0, printed
    assert "Leave out one" in cli(*loop, model, "analysis.rectification=1")[1]
    assert "Set window" in cli(*loop[:3])[1]
    assert "no stimuli at" in cli(*loop[:2], "analysis.stimuli_path=other.npz")[1]
    np.savez("other.npz", trajectories=reference)
    assert "needs `references`" in cli(*loop[:2], "analysis.stimuli_path=other.npz")[1]


def test_a_spike_model_stands_in_for_the_retina(cli, trained, tmp_path):
    settings = {
        "rounds": 10,
        "warm_up": 2,
        "references": 1,
        "random_trials": 0,
        "pixel_size": 60,
        "bar": 0,
        "background": 0.5,
    }
    arguments = [f"analysis.{key}={value}" for key, value in settings.items()]
    code, printed = cli(
        "evaluate",
        "analysis=closed_loop",
        f"checkpoint={trained('lnp').path}",
        *arguments,
        "output_dir=run",
    )
    assert code == 0, printed
    assert (
        json.loads((tmp_path / "run/metrics.json").read_text())["closed_loop/discrimination"] > 0.6
    )
    trials = read_trials(tmp_path / "run/trials.npz")
    assert trials.spikes.shape == (520, 45, 4) and trials.provenance.simulated
    arrays = dict(np.load("run/trials.npz"))
    arrays["trajectories"][trials.shape.argmax(), 3] += 5
    np.savez("bad.npz", **arrays)
    assert (
        "only in the bins from 15"
        in cli("train", "model=local_linear", "data=trials", "data.path=bad.npz")[1]
    )
