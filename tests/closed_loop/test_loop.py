import json

import numpy as np
import pytest
from scipy.optimize import minimize

import retinazoo
from retinazoo import Controller, RetinazooError, SpikeDetector
from retinazoo.datasets.simulated.closed_loop import SubunitRetina
from retinazoo.rig import sensitivity
from retinazoo.rig.bar_motion import Oscillator, perturbation_shapes
from retinazoo.rig.trial_files import read_trials

OSCILLATOR = Oscillator(9.4, 0.05, 73)
QUICK = {"references": 1, "warm_up": 1, "random_trials": 2}


def test_the_oscillators_covariance_is_that_of_its_equation_and_of_its_spectrum():
    rng, dt, (x, v), path = np.random.default_rng(0), 0.001, np.zeros((2, 8000)), []
    for _ in range(1600):
        v += dt * (-(9.4**2) * x - v / 0.05) + np.sqrt(
            2 / 0.05 * dt
        ) * 9.4 * 73 * rng.standard_normal(8000)
        x = x + dt * v
        path.append(x)
    covariance = OSCILLATOR.covariance(11, 0.02, pinned=False)
    assert np.cov(path[1399::20]) == pytest.approx(covariance, abs=0.05 * 73**2)
    assert OSCILLATOR.power(np.arange(-200, 200, 0.01)).sum() * 0.01 == pytest.approx(
        73**2, rel=1e-3
    )


def test_trajectories_rest_at_both_ends_and_shapes_follow_the_formulas():
    deviations = np.std(
        [OSCILLATOR.trajectory(np.random.default_rng(n)) for n in range(300)], axis=0
    )
    assert deviations[0] == 0 and deviations[[1, -1]].max() < 8 and 50 < deviations[22] < 73
    shapes, t = perturbation_shapes(np.random.default_rng(0)), 2 * np.pi * np.arange(16) / 16
    assert (shapes**2).mean(axis=1) == pytest.approx(1) and shapes[:, 0] == pytest.approx(0)
    for index, formula in (
        (2, np.cos(3 * t) - 1),
        (7, 1 - np.cos(t)),
        (11, np.sin(3 * t) / 3 - np.sin(t)),
    ):
        assert shapes[index] == pytest.approx(formula / np.sqrt(np.mean(formula**2)))
    assert [shapes[12] @ shapes[13], shapes[14] @ shapes[15]] == pytest.approx([0, 0], abs=1e-9)


def test_discrimination_leaves_each_response_out():
    rng = np.random.default_rng(0)
    plain, perturbed, largest = rng.random((7, 5)), rng.random((9, 5)), np.arange(9) < 4
    far, others = perturbed[largest].mean(axis=0), ~np.eye(9, dtype=bool)
    references = np.array(
        [x @ (far - np.delete(plain, n, 0).mean(axis=0)) for n, x in enumerate(plain)]
    )
    own = [
        x @ (perturbed[largest & others[n]].mean(axis=0) - plain.mean(axis=0))
        for n, x in enumerate(perturbed)
    ]
    assert sensitivity.discriminations(plain, perturbed, largest) == pytest.approx(
        [np.mean(references < x) for x in own]
    )


def test_the_optimal_filter_matches_a_constrained_optimisation():
    signal = np.array([300, 40, 8, 3, 1, 0.2])
    gain = sensitivity.optimal_gain(signal, 3.0, 0.5, 2.0)

    def loss(power):
        g = power / (signal + 3)
        return -np.log1p(g * signal / (0.5 + 3 * g)).sum()

    budget = {"type": "eq", "fun": lambda power: power.mean() + 0.5 - 2}
    best = minimize(loss, np.ones(6), bounds=[(0, None)] * 6, constraints=budget, tol=1e-12).x
    assert gain * (signal + 3) == pytest.approx(best, abs=1e-3) and gain[-1] == 0


def test_the_detector_finds_planted_spikes_across_chunk_borders():
    rng, rate = np.random.default_rng(0), 20_000
    voltage = (
        rng.uniform(-5, 5, (2 * rate, 3))
        + 300
        + 100 * np.sin(2 * np.pi * 3 * np.arange(2 * rate) / rate)[:, None]
    )
    planted = [(997, 0), (1000, 2), (1999, 1), (7000, 0), (12_345, 2)]
    for sample, electrode in planted:
        voltage[rate + sample : rate + sample + 8, electrode] -= 60 * np.hanning(8)
    found = []
    for size in rate, 1000, 7:
        detector = SpikeDetector(voltage[:rate], rate)
        spikes = [detector.detect(voltage[x : x + size]) for x in range(rate, 2 * rate, size)]
        found.append([np.concatenate(x).tolist() for x in zip(*spikes, strict=True)])
    assert found[0] == found[1] == found[2] and found[0][1] == [x for _, x in planted]
    assert rate * np.array(found[0][0]) == pytest.approx([x for x, _ in planted], abs=3)


def drive(controller, count, retina):
    for _ in range(count):
        trial = controller.ask()
        controller.tell(retina(trial.trajectory, 1, np.random.default_rng(trial.number))[0])


def test_a_controller_resumes_after_a_crash_with_no_trial_lost(tmp_path):
    retina, whole = SubunitRetina(), Controller(None, 60, **QUICK)
    drive(whole, 560, retina)
    drive(Controller("rig", 60, **QUICK), 500, retina)
    with (tmp_path / "rig/trials.bin").open("ab") as file:
        file.write(b"half of a record")
    resumed, stale = Controller("rig", 60, **QUICK), Controller("rig", 60, **QUICK)
    assert resumed.count == 500 and resumed.ask() is resumed.ask()
    drive(resumed, 60, retina)
    assert (resumed.amplitudes == whole.amplitudes).all() and whole.amplitudes.min() < 80
    assert retinazoo.load_data("trials", path="rig").fingerprint() == whole.trials().fingerprint()
    with pytest.raises(RetinazooError, match="one controller per folder"):
        drive(stale, 1, retina)
    with pytest.raises(RetinazooError, match="has channels=60"):
        Controller("rig", 59, **QUICK)
    with pytest.raises(RetinazooError, match="ask"):
        resumed.tell(np.zeros((45, 60)))


def test_a_staircase_follows_equation_two():
    controller = Controller(None, 1, **QUICK)
    for _ in range(5 * controller.trials_per_round):
        trial = controller.ask()
        missed = trial.kind == "staircase" and trial.number // controller.trials_per_round == 3
        controller.tell(np.full((45, 1), trial.amplitude > 0 and not missed))
    # Two hits, a tie with the reference after one reversal, and a hit after two.
    steps = -0.74 * np.array([0, 0.15, 0.15, -0.35 / 2, 0.15 / 3])
    assert [*controller.staircases[0][5], controller.amplitudes[0, 5]] == pytest.approx(
        115 * np.exp(steps.cumsum())
    )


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


def test_a_controller_refuses_what_it_could_not_keep(tmp_path):
    controller = retinazoo.Controller(None, np.int64(4))
    controller.ask()
    with pytest.raises(retinazoo.RetinazooError, match="300 in one bin"):
        controller.tell(np.full((45, 4), 300))
    (tmp_path / "file").touch()
    with pytest.raises(retinazoo.RetinazooError, match="Name a folder"):
        retinazoo.Controller(tmp_path / "file", 4)
