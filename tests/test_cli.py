import numpy as np
import pytest

import retinazoo
from tests import small


@pytest.fixture(autouse=True)
def no_registered_encoders(monkeypatch):
    """Other tests' would be among the choices that an error lists."""
    monkeypatch.setattr("retinazoo.user_code._encoders", {})


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train model=deepglm", "Did you mean 'deep_glm'? Choices: "),
        ("train data=rat", "rat_bars"),
        ("train experiment=table", "two_step_table"),
        ("train model.encoder=cnn", "linear, space_time, subunits, time_distributed"),
        ("train model.couplings.rigde=1", "Did you mean 'model.couplings.ridge'?"),
        ("train sed=1", "Did you mean 'seed'?"),
        ("train seed.x=1", "single value"),
        ("train +model.extra=1 data.duration=20", "Unknown key 'model.extra'"),
        ("train model.join=best data.duration=20", "calibrate, mean_field, refit"),
        ("train model.ensemble=many data.duration=20", "must be a whole number"),
        ("train data.duration=-1", "data.duration must be at least 20"),
        ("train data.duration=20 data.coupling=5", "excites itself"),
        ("train experiment=mosaic_alignment model.kernel=fre", "dog, free"),
        ("train experiment=fovea_periphery model=efficient_coding", "efficient_color"),
        ("train seed=1,2", "Add -m"),
        ("train lnp", "key=value"),
        ("train seed=[", "Cannot read"),
        ("train data=file", "data.path needs a value"),
        ("train data=file data.path=absent.npz", "no file"),
        ("train resume=absent", "not a run folder"),
        ("evaluate", "checkpoint=NAME_OR_FOLDER"),
        ("evaluate checkpoint=absent", "no model 'absent'"),
        ("fit", "evaluate, inspect, list, train"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(cli, tmp_path, line, words):
    code, printed = cli(*line.split())
    assert code == 1
    assert words in printed
    assert printed.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_users_file_trains_and_evaluates_from_any_folder(cli, tmp_path, monkeypatch):
    name = "my cells (é), day=1.npz"
    np.savez(name, **small.recording())
    settings = small.arguments("glm", own_data=True, **{"trainer.progress": True})
    code, printed = cli("train", *settings, "data=file", f"data.path={name}", "output_dir=a [b]")
    assert (code, "test/psth_r" in printed) == (0, True)
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert cli("evaluate", "checkpoint=../a [b]", "figures=false")[0] == 0
    np.savez(tmp_path / name, **small.recording(seed=1))
    assert "data has changed" in cli("evaluate", "checkpoint=../a [b]", "figures=false")[1]
    np.savez("other.npz", **small.recording(cells=4))
    printed = cli("evaluate", "checkpoint=../a [b]", "data.path=other.npz")[1]
    assert "is for 3 cells" in printed
    assert "has 4 cells" in printed


def test_simulated_spikes_are_a_recording_that_trains(trained):
    model = trained("two_step_glm").model
    stimulus = retinazoo.load_data("mosaic", side=2, duration=20).blocks["test"].stimulus[0]
    simulated = model.simulate(stimulus, repeats=30, seed=0)
    assert simulated.spikes.mean() / model.bin_size == pytest.approx(
        model.predict_rates(stimulus).mean(), rel=0.1
    )
    assert "Simulated data" in small.train("lnp", simulated).report.read_text()
