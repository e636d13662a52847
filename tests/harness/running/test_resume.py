import json
import signal
import time

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.harness.running import training
from retinazoo.harness.storage.run_folder import RunFolder
from retinazoo.models.base import ZooModel
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")


def interrupt(patch, stage, epoch):
    """Act as Ctrl-C at the last step of an epoch."""
    original = ZooModel.training_step

    def step(self, index):
        now = self.stage
        if (now.name, now.epoch, now.steps_per_epoch) == (stage, epoch, index + 1):
            raise KeyboardInterrupt
        return original(self, index)

    patch.setattr(ZooModel, "training_step", step)


def same_weights(first, second):
    first, second = (retinazoo.load(path).state_dict() for path in (first, second))
    return all(first[name].equal(second[name]) for name in first)


@pytest.mark.parametrize(
    ("name", "stage", "epoch"),
    [
        ("deep_glm", "couplings", 0),
        ("deep_glm", "couplings", 1),
        ("deep_glm", "stimulus", 0),
        ("deep_glm", "stimulus", 2),
        ("glm", "joint", 1),
        ("efficient_color", "coding", 2),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_result(cli, trained, name, stage, epoch):
    handler = signal.getsignal(signal.SIGINT)
    with pytest.MonkeyPatch.context() as patch:
        interrupt(patch, stage, epoch)
        code, printed = cli("train", *small.arguments(name), "output_dir=run")
    assert (code, "resume=run" in printed) == (130, True)
    assert signal.getsignal(signal.SIGINT) is handler
    assert "resume=run" in cli("train", *small.arguments(name), "output_dir=run")[1]
    assert "unfinished" in cli("evaluate", "checkpoint=run")[1]
    assert retinazoo.train(resume="run").metrics == trained(name).metrics
    assert same_weights("run", trained(name).path)


def test_a_run_interrupted_while_it_writes_its_report_resumes(cli, trained):
    def fail(*arguments):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(training, "write_results", fail)
        assert cli("train", *small.arguments("lnp"), "output_dir=run")[0] == 130
    assert retinazoo.train(resume="run").metrics == trained("lnp").metrics


@pytest.mark.slow
@pytest.mark.parametrize(
    "how", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signalled_process_resumes_to_the_same_result(script, trained, tmp_path, how):
    process = script("train.py", *small.arguments("deep_glm", **small.LONGER), "output_dir=run")
    while not small.is_training_a_network(RunFolder("run")):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.01)
    process.send_signal(how)
    printed = process.communicate()[0]
    assert "Traceback" not in printed
    assert "resume=run" in printed
    assert not RunFolder("run").finished
    assert retinazoo.train(resume="run").metrics == trained("deep_glm", **small.LONGER).metrics


def test_a_run_on_data_in_memory_needs_that_same_data_again():
    data = Recording.from_arrays(**small.recording())
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, "stimulus", 0)
        small.train("lnp", data, output_dir="run")
    with pytest.raises(RetinazooError, match="from Python"):
        retinazoo.train(resume="run")
    with pytest.raises(RetinazooError, match="data has changed"):
        retinazoo.train(resume="run", data=Recording.from_arrays(**small.recording(seed=1)))
    assert retinazoo.train(resume="run", data=data).metrics == small.train("lnp", data).metrics


def test_a_finished_run_is_never_overwritten_unasked(cli, tmp_path):
    arguments = ["train", *small.arguments("lnp"), "output_dir=run"]
    assert cli(*arguments)[0] == 0
    (tmp_path / "run/notes.txt").write_text("mine")

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    before = contents()
    assert "overwrite=true" in cli(*arguments, "seed=1")[1]
    assert (
        "holds the model"
        in cli("evaluate", "checkpoint=run", "output_dir=run", "overwrite=true")[1]
    )
    assert cli(*arguments, "overwrite=true", "model.noise=gauss")[0] == 1
    assert cli("train", "resume=run")[0] == 0
    assert "seed cannot be given" in cli("train", "resume=run", "seed=1")[1]
    assert contents() == before
    assert cli(*arguments, "seed=1", "overwrite=true")[0] == 0
    assert json.loads((tmp_path / "run/model/card.json").read_text())["seed"] == 1
    assert (tmp_path / "run/notes.txt").read_text() == "mine"


def test_a_folder_that_is_not_a_run_is_not_cleared(cli, tmp_path):
    (tmp_path / "figures").mkdir()
    code, printed = cli("train", *small.arguments("lnp"), "output_dir=.", "overwrite=true")
    assert (code, "not a run folder" in printed) == (1, True)
    assert (tmp_path / "figures").exists()


def test_two_runs_cannot_share_a_folder(cli):
    with RunFolder("run").locked():
        assert "Another process" in cli("train", *small.arguments("lnp"), "output_dir=run")[1]


def test_a_non_finite_loss_stops_the_run_and_keeps_a_good_checkpoint(cli, tmp_path):
    reckless = {"model.encoder.training.learning_rate": 1e9}
    code, printed = cli("train", *small.arguments("deep_glm", **reckless), "output_dir=run")
    assert code == 1
    assert "non-finite" in printed
    assert "stage 'stimulus', at epoch 1, step" in printed
    kept = torch.load(tmp_path / "run/checkpoints/last.ckpt", weights_only=True)
    assert all(np.isfinite(x.numpy()).all() for x in kept["state_dict"].values())
    assert kept["state_dict"]["couplings.weights"].any()
    assert not RunFolder("run").finished


def test_a_fit_that_did_not_converge_says_so(cli):
    run = small.train("glm", **{"model.solver.rounds": 1, "model.solver.tolerance": 1e-12})
    assert run.metrics["train/converged"] == 0
    assert "did not converge" in run.report.read_text()
    assert "did not converge" in cli("evaluate", f"checkpoint={run.path}", "figures=false")[1]


def test_a_run_never_replaces_the_data_that_it_reads(cli, tmp_path):
    RunFolder("loop").write_config({})
    (tmp_path / "loop/trials.npz").write_text("the only copy")
    data = "data=trials", "data.path=loop", "output_dir=loop", "overwrite=true"
    assert "which the new run reads" in cli("train", "model=local_linear", *data)[1]
    assert (tmp_path / "loop/trials.npz").exists()
