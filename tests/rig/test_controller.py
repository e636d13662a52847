import json
import shutil

import numpy as np
import pytest
from scipy.stats import binom

import retinazoo
from retinazoo import Controller, RetinazooError
from retinazoo.datasets.simulated.closed_loop import SubunitRetina
from tests.conftest import ROOT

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


OWN = {
    "references": np.array([np.linspace(100, 200, 12), np.zeros(12)]),
    "shapes": np.array([[3.0, 3, 3, 3], [0, 4, 0, 0], [1, -1, 1, -1]]),
    "bin_size": 0.05,
    "window": (2, 6),
    "max_amplitude": 40,
    "warm_up": 2,
    "random_trials": 1,
}


def test_a_users_own_references_shapes_and_timing_are_shown_stored_and_resumed():
    controller = Controller("rig", 2, **OWN)
    assert controller.trials_per_round == 1 + 2 * (4 + 3 * 3)
    unit = np.array([[1, 1, 1, 1], [0, 2, 0, 0], [1, -1, 1, -1]])
    for _ in range(4 * controller.trials_per_round):
        trial = controller.ask()
        if trial.kind != "random":
            change = np.pad(trial.amplitude * unit[trial.shape], (2, 6))
            assert trial.trajectory == pytest.approx(OWN["references"][trial.reference] + change)
        controller.tell(np.random.default_rng(trial.number).poisson(1, (12, 2)))
    trials = retinazoo.load_data("trials", path="rig")
    assert (trials.bin_size, trials.window, trials.spikes.shape) == (0.05, (2, 6), (108, 12, 2))
    assert trials.unit_shapes(1) == pytest.approx(unit)
    resumed = Controller("rig", 2, **OWN)
    assert (resumed.ask().trajectory == controller.ask().trajectory).all()
    with pytest.raises(RetinazooError, match=r"shape \(12, 2\)"):
        resumed.tell(np.zeros((45, 2)))
    with pytest.raises(RetinazooError, match="has other references"):
        Controller("rig", 2, **OWN | {"references": OWN["references"] + 1})


def test_staircases_on_own_stimuli_find_the_amplitude_that_can_be_computed():
    """Forty channels fire in one bin, with a chance that rises with the bar's position in it."""
    own = {"references": np.zeros(5), "shapes": [1.0], "window": [4, 5], "random_trials": 0}
    controller, rng = Controller(None, 40, max_amplitude=60, **own), np.random.default_rng(0)
    for _ in range(300 * controller.trials_per_round):
        controller.tell(rng.random((5, 40)) < 0.3 + 0.01 * controller.ask().trajectory[:, None])
    counts, plain = np.arange(41), binom(40, 0.3)
    perturbed = binom(40, 0.3 + 0.01 * controller.amplitudes.item()).pmf(counts)
    assert perturbed @ (plain.cdf(counts) - plain.pmf(counts) / 2) == pytest.approx(0.85, abs=0.04)


def test_the_built_in_stimuli_follow_another_timing():
    controller = Controller(None, 1, bin_size=0.01, frames=90, window=[30, 62], random_trials=0)
    change = controller.perturbed(0, 0, 10) - controller.perturbed(0, 0, 0)
    formula = np.cos(2 * np.pi * np.arange(32) / 32) - 1
    assert change == pytest.approx(np.pad(10 * formula / np.sqrt(1.5), (30, 28)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"references": np.zeros((1, 2, 12))}, "a row for each"),
        ({"references": [[0, 1], [0]]}, "rectangular"),
        ({"references": np.full(12, np.nan)}, "NaN"),
        ({"references": np.zeros((12, 1))}, "give references as"),
        ({"references": 0}, "at least 1"),
        ({"frames": 45}, "Leave frames out"),
        ({"window": [10, 14]}, "only 12 frames"),
        ({"window": [6, 2]}, "one past the last"),
        ({"window": [2, 7]}, "a window of that length"),
        ({"shapes": None}, "give your own shapes"),
        ({"shapes": np.zeros(4)}, "all zeros"),
        ({"bin_size": 20}, "seconds"),
    ],
)
def test_stimuli_that_do_not_fit_are_explained_before_a_folder_is_made(change, words, tmp_path):
    with pytest.raises(RetinazooError, match=words):
        Controller("rig", 2, **OWN | change)
    assert not (tmp_path / "rig").exists()


def test_a_folder_of_version_2_goes_on(tmp_path):
    """Its responses are simulated."""
    folder = shutil.copytree(ROOT / "tests/fixtures/version_2/controller", tmp_path / "rig")
    controller = Controller(folder, 2, **OWN)
    expected = json.loads((folder / "expected.json").read_text())
    assert controller.count == 108
    assert controller.amplitudes == pytest.approx(np.array(expected["amplitudes"]))
    assert controller.ask().trajectory == pytest.approx(expected["next_trajectory"])
