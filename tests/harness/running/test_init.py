import json
from pathlib import Path

import pytest

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.harness.running import training
from retinazoo.models.base import ZooModel
from retinazoo.models.spiking import zoo_entries
from tests import small
from tests.harness.running.test_resume import interrupt

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
QUIET = {"trainer.progress": False, "figures": False}


class Begun(Exception):
    pass


@pytest.mark.parametrize("name", ["glm", "deep_glm", "efficient_color", "maxent"])
def test_training_begins_at_the_weights_of_init(monkeypatch, trained, name):
    def stop(self, stages):
        raise Begun(self.model)

    donor = trained(name)
    monkeypatch.setattr(training.Loop, "run", stop)
    with pytest.raises(Begun) as begun:
        retinazoo.train(init=donor.path, seed=1, overrides=QUIET)
    pairs = zip(begun.value.args[0].parameters(), donor.model.parameters(), strict=True)
    assert all(ours.equal(theirs) for ours, theirs in pairs)


@pytest.mark.parametrize(
    ("name", "brief", "metric"),
    [
        ("glm", {"model.solver.rounds": 1}, "train/converged"),
        ("outer_retina", {"model.fit.restarts": 1, "model.fit.iterations": 1}, "fit/r2"),
    ],
)
def test_one_step_from_a_finished_fit_stays_there(trained, name, brief, metric):
    donor = trained(name)
    again = retinazoo.train(init=donor.path, overrides=QUIET | brief)
    assert again.metrics[metric] == pytest.approx(donor.metrics[metric], abs=1e-3)
    assert small.train(name, **brief).metrics[metric] < donor.metrics[metric] - 0.005


def test_a_frozen_encoder_serves_other_cells_even_after_a_resume():
    """The new cells are three of another simulated mosaic."""
    whole = retinazoo.load_data("mosaic", duration=60, repeats=20, seed=5)
    data = whole.with_cells(whole.cell_ids[1:4], "cells")
    settings = QUIET | zoo_entries.COUPLED | {"model.encoder.training.epochs": 3}
    settings |= {"freeze_encoder": True, "model.encoder.training.learning_rate": 0.02}
    settings["model.encoder.training.steps_per_epoch"] = 40
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, "stimulus", 1)
        retinazoo.train(init="deep_glm.mosaic", data=data, output_dir="run", overrides=settings)
    run = retinazoo.train(resume="run", data=data)
    donor = retinazoo.load("deep_glm.mosaic").encoder.core()
    assert all(weights.equal(donor[name]) for name, weights in run.model.encoder.core().items())
    assert run.model.cell_ids == data.cell_ids
    assert run.metrics["test/psth_r_corrected"] > 0.7
    card = json.loads(Path("run/model/card.json").read_text())
    assert [source["name"] for source in card["inherited"]] == ["mosaic under bars"]


def test_a_closed_form_fit_says_that_the_weights_do_not_matter(trained):
    donor = trained("linear_decoder")
    assert type(donor.model).start_from is ZooModel.start_from
    run = retinazoo.train(init=donor.path, overrides=QUIET)
    assert "make no difference" in run.warnings[0]
    assert run.metrics == donor.metrics


def test_a_start_that_does_not_fit_is_explained(trained, tmp_path):
    other = Recording.from_arrays(**small.recording())
    fewer = retinazoo.load_data("mosaic", side=2, duration=20)
    fewer = fewer.with_cells(fewer.cell_ids[:2], "cells")
    for name, arguments, words in (
        ("glm", {"model": "maxent"}, "mean nothing to maxent"),
        ("glm", {"model": "deep_glm"}, "model.encoder=linear"),
        ("glm", {"data": fewer}, "Each linear filter belongs to one cell"),
        ("glm", {"overrides": {"freeze_encoder": True}}, "convolutional encoder"),
        ("deep_glm", {"data": other}, "data.downsample"),
        ("deep_glm", {"overrides": {"model.encoder.channels": 3}}, "does not fit this model"),
        ("efficient_color", {"overrides": {"model.size": 5}}, "another size"),
    ):
        with pytest.raises(RetinazooError, match=words):
            retinazoo.train(init=trained(name).path, **arguments)
    with pytest.raises(RetinazooError, match="Name one with init="):
        small.train("deep_glm", freeze_encoder=True)
    assert not list(tmp_path.iterdir())
