import numpy as np
import pytest

import retinazoo
from retinazoo import Controller, RetinazooError
from retinazoo.datasets.simulated.closed_loop import SubunitRetina

QUICK = {"references": 1, "warm_up": 1, "random_trials": 2}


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


def test_a_controller_refuses_what_it_could_not_keep(tmp_path):
    controller = retinazoo.Controller(None, np.int64(4))
    controller.ask()
    with pytest.raises(retinazoo.RetinazooError, match="300 in one bin"):
        controller.tell(np.full((45, 4), 300))
    (tmp_path / "file").touch()
    with pytest.raises(retinazoo.RetinazooError, match="Name a folder"):
        retinazoo.Controller(tmp_path / "file", 4)
