"""Saving a model, handing it back to the harness, and training it under a user's own Trainer."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning.pytorch import Trainer
from torch.utils.data import DataLoader

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.models.registry import model_classes, probe
from tests import small

pytestmark = [
    pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning"),
    pytest.mark.filterwarnings("ignore:::lightning"),
]
QUIET = {"trainer.progress": False, "figures": False}


def card(folder):
    return json.loads(Path(folder, "card.json").read_text())


@pytest.mark.parametrize("name", sorted(model_classes()))
def test_every_model_saves_as_its_run_did(name, trained):
    run = trained(name)
    pickle.loads(pickle.dumps(run.model)).save("first")
    retinazoo.load("first").save("second")
    assert card("first") == card("second") == card(run.path / "model")
    assert np.array_equal(probe(retinazoo.load("second")), probe(run.model))


def test_changed_weights_lose_the_metrics_and_keep_the_credit():
    model = retinazoo.load("lnp.rat_bars")
    model.save("model")
    before, rates = card("model"), probe(model)
    model.encoder.bias.detach().sub_(np.log(2))
    with pytest.raises(RetinazooError, match="overwrite=True"):
        model.save("model")
    assert card("model") == before
    model.save("model", overwrite=True)
    assert (card("model")["metrics"], card("model")["data"]) == ({}, before["data"])
    assert probe(retinazoo.load("model")) == pytest.approx(rates / 2, rel=1e-4)
    model.encoder.bias.detach().fill_(np.nan)
    with pytest.raises(RetinazooError, match="NaN"):
        model.save("model", overwrite=True)


def test_a_model_in_memory_is_evaluated_as_it_is_and_left_so(trained):
    run = trained("lnp")
    model = retinazoo.load(run.path)
    assert retinazoo.evaluate(model, overrides=QUIET).metrics == run.metrics
    model.encoder.weights.detach().mul_(-1)
    again = retinazoo.evaluate(model, overrides=QUIET | {"trainer.precision": 64})
    assert again.metrics["test/psth_r"] < 0 < run.metrics["test/psth_r"]
    assert "changed in Python" in again.warnings[0]
    assert model.encoder.weights.dtype == torch.float32
    data = retinazoo.load_data("mosaic", side=2, duration=40, repeats=12, seed=5)
    assert retinazoo.evaluate(model, data, analysis="overview", overrides=QUIET).metrics


def test_init_takes_a_model_as_it_takes_its_folder(trained):
    path = trained("deep_glm").path
    model, data = (
        retinazoo.load(path),
        retinazoo.load_data("mosaic", side=2, duration=30, repeats=12),
    )
    by_folder, by_model = (
        retinazoo.train(init=x, data=data, overrides=QUIET) for x in (path, model)
    )
    assert by_model.metrics == by_folder.metrics
    assert card(by_model.path / "model")["inherited"] == [card(path / "model")["data"]]
    assert np.array_equal(probe(model), probe(retinazoo.load(path)))


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda run: retinazoo.evaluate(run), r"run\.model"),
        (lambda run: retinazoo.evaluate(torch.nn.Linear(1, 1)), "register_encoder"),
        (lambda run: retinazoo.train(run.model), "init="),
        (lambda run: retinazoo.train(overrides={"model.couplings_from": run.model}), "save it"),
        (lambda run: retinazoo.load(run.model), "a name or a folder"),
        (lambda run: run.model.save(run.report), "is a file"),
    ],
)
def test_an_object_in_the_wrong_place_is_explained(misuse, words, trained):
    with pytest.raises(RetinazooError, match=words):
        misuse(trained("lnp"))


@pytest.mark.parametrize("layer", [torch.nn.Tanh(), torch.nn.PReLU()])
def test_a_change_that_would_be_lost_is_refused(layer, trained):
    model = retinazoo.load(trained("deep_glm").path)
    model.encoder.dropout = layer
    with pytest.raises(RetinazooError, match="a layer is replaced"):
        model.save("model")
    with pytest.raises(RetinazooError, match="a layer is replaced"):
        retinazoo.train(init=model)
    assert not list(Path().iterdir())


def test_frozen_weights_and_lightnings_checkpoints_are_explained(trained):
    model = retinazoo.load(trained("lnp").path)
    model.encoder.bias.requires_grad_(False)
    assert "trains encoder.bias" in " ".join(retinazoo.train(init=model, overrides=QUIET).warnings)
    Path("best.ckpt").touch()
    for load in type(model).load_from_checkpoint, retinazoo.load:
        with pytest.raises(RetinazooError, match="load_state_dict"):
            load("best.ckpt")
    with pytest.raises(RetinazooError, match=r"model\.rates"):
        model(torch.zeros(60, 8, 8))


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(logger=False, enable_checkpointing=False, **quiet, **options)


@pytest.mark.parametrize("name", ["lnp", "glm", "deep_glm"])
def test_a_users_trainer_nears_the_score_of_the_true_rates(name):
    arrays = small.recording(frames=1500, trials=6)
    data, sizes = Recording.from_arrays(**arrays), small.settings(name, own_data=True)
    sizes |= (
        {"model.encoder.dropout": 0} if name == "deep_glm" else {"model.encoder.basis.count": 16}
    )
    model = retinazoo.create_model(name, data, overrides=sizes)
    model.learning_rate = 0.02
    before = retinazoo.evaluate(model, data, overrides=QUIET)
    assert "not been trained" in before.warnings[0]
    torch.manual_seed(0)
    train = DataLoader(data.dataset(duration=2), batch_size=8, shuffle=True)
    fit = trainer(max_epochs=15)
    fit.fit(model, train, DataLoader(data.dataset("validation"), batch_size=8))
    assert {"train/loss", "validation/loss"} <= fit.callback_metrics.keys() and not model.training
    assert model.coupling_filters.any() == (name == "glm")
    model.save("mine")
    after = retinazoo.evaluate("mine", data, overrides=QUIET).metrics["test/bits_per_spike"]
    truth = 0.9**2 / 2 / np.log(2)  # of a log-normal rate
    assert abs(before.metrics["test/bits_per_spike"]) < 0.1 * truth
    assert after > 0.6 * truth


def test_the_loss_under_a_users_trainer_is_the_poisson_likelihood(trained):
    model = retinazoo.load(trained("lnp").path)
    data = retinazoo.load_data("mosaic", side=2, duration=40, repeats=12)
    clips = data.dataset("test", duration=3)
    (found,) = trainer().test(model, DataLoader(clips, batch_size=5), verbose=False)
    skipped = model.encoder.context * model.encoder.step
    losses = [
        torch.nn.functional.poisson_nll_loss(
            (model.rates(x) * model.bin_size).log()[skipped:], spikes[skipped:]
        ).item()
        for x, spikes in clips
    ]
    assert found["test/loss"] == pytest.approx(np.mean(losses), rel=1e-4)


def test_what_a_users_trainer_cannot_do_is_explained(trained):
    with pytest.raises(RetinazooError, match=r"retinazoo\.train"):
        trainer(max_epochs=1).fit(retinazoo.load("maxent.rat_bars"), [0])
    with pytest.raises(RetinazooError, match=r"recording\.dataset"):
        trainer(max_epochs=1).fit(retinazoo.load("lnp.rat_bars"), [torch.zeros(5, 31, 1)])
    data = Recording.from_arrays(**small.recording())
    with pytest.warns(retinazoo.RetinazooWarning, match="longer duration"):
        short = next(iter(DataLoader(data.dataset(duration=0.1))))
        small.untrained("lnp", data).loss_of_batch(short)
    other = DataLoader(Recording.from_arrays(**small.recording((31,))).dataset())
    with pytest.raises(RetinazooError, match="must end in"):
        trainer(max_epochs=1).fit(retinazoo.load("lnp.rat_bars"), other)
