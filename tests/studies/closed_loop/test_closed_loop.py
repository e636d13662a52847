import json

import numpy as np
import pytest

import retinazoo
from retinazoo.rig.trial_files import read_trials


@pytest.mark.slow
def test_the_embedded_retina_meets_the_papers_marks(cli, tmp_path):
    assert cli("evaluate", "analysis=closed_loop", "output_dir=loop", "figures=false")[0] == 0
    assert json.loads((tmp_path / "loop/metrics.json").read_text())[
        "closed_loop/discrimination"
    ] == pytest.approx(0.85, abs=0.04)
    metrics = retinazoo.train(
        "local_linear", "trials", overrides={"data.path": "loop", "figures": False}
    ).metrics
    assert metrics["sensitivity/fisher_r"] >= 0.82
    assert metrics["decoding/bayesian_rmse"] < metrics["decoding/linear_rmse"]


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
