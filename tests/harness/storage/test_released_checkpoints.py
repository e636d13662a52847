"""Runs that commit d540203 left in the middle of a stage, one for each kind of stage with a state.

`interrupted_runs.zip` holds each run's config and checkpoint, and in `finished.npy` what the probe
gave once that commit had resumed the run. The data is simulated. Never write them anew.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo.harness.running import training
from retinazoo.harness.storage.checkpoint import load_checkpoint, save_checkpoint
from retinazoo.models.base import ZooModel
from retinazoo.models.registry import probe
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
STAGES = "newton", "network", "coding", "circuit", "decoder", "filters", "monte_carlo"


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/fixtures/released/d540203/interrupted_runs.zip", tmp_path)
    # Another processor rounds simulated data differently, and that changes its fingerprint.
    monkeypatch.setattr(training, "require_same_data", lambda *_: None)


def checkpoint(run):
    return Path(run, "checkpoints/last.ckpt")


def stored(run):
    return torch.load(checkpoint(run), weights_only=True)


@pytest.mark.parametrize("run", STAGES)
def test_a_stage_goes_on_from_its_stored_state(run, monkeypatch):
    position, step, seen = stored(run)["position"], ZooModel.training_step, []

    def watched(model, index):
        if not seen:
            seen.append(model.stage.epoch)
            restored = {name: getattr(model.stage.state, name) for name in position["stage_state"]}
            torch.testing.assert_close(restored, position["stage_state"], rtol=0, atol=0)
        return step(model, index)

    monkeypatch.setattr(ZooModel, "training_step", watched)
    found = probe(retinazoo.train(resume=run).model)
    assert seen == [position["epoch"]] != [0]
    expected = np.load(f"{run}/finished.npy")
    # The last Monte Carlo rounds draw more samples than that commit's did.
    share = 0.1 if run == "monte_carlo" else 1e-3
    assert np.linalg.norm(found - expected) <= share * np.linalg.norm(expected)


def test_the_warnings_about_init_keep_through_the_migration():
    content = stored("circuit")
    content["position"]["cautions"] = ["About init."]
    torch.save(content, checkpoint("circuit"))
    model, position = load_checkpoint(checkpoint("circuit"))
    assert position.init_warnings == ["About init."]
    save_checkpoint(checkpoint("circuit"), model, position)
    assert (content["format_version"], stored("circuit")["format_version"]) == (1, 2)
    assert load_checkpoint(checkpoint("circuit"))[1].init_warnings == ["About init."]


def test_a_state_with_unknown_fields_is_explained(cli):
    content = stored("circuit")
    content["position"]["stage_state"]["momentum"] = 1.0
    torch.save(content, checkpoint("circuit"))
    code, printed = cli("train", "resume=circuit")
    assert (code, "does not fit stage 'circuit'" in printed) == (1, True)
