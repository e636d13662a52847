"""What every registered model must do."""

import json

import pytest
import torch
import yaml
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import retinazoo
from retinazoo.harness.config_files import choices
from retinazoo.models.registry import model_classes, probe
from tests import small

EVERY_MODEL = pytest.mark.parametrize("name", sorted(model_classes()))


def test_every_model_has_a_config_and_a_small_size():
    assert sorted(model_classes()) == choices("model") == sorted(small.SETTINGS)


@EVERY_MODEL
def test_train_export_load_and_evaluate(name, trained, cli, tmp_path):
    run = trained(name, figures=True)
    for file in "config.yaml", "checkpoints/last.ckpt", "model/model.safetensors":
        assert (run.path / file).is_file()
    assert json.loads((run.path / "metrics.json").read_text()) == run.metrics
    figures, report = list((run.path / "figures").glob("*.png")), run.report.read_text()
    assert report.count("data:image/png;base64") == len(figures) > 1
    simulated = json.loads((run.path / "model/card.json").read_text())["data"]["simulated"]
    assert ("Simulated data" in report) == simulated
    assert list((run.path / "tables").glob("*.csv"))
    torch.load(run.path / "checkpoints/last.ckpt", weights_only=True)

    events = EventAccumulator(str(run.path / "tensorboard")).Reload()
    assert any(tag.endswith("/loss") for tag in events.Tags()["scalars"])
    assert len(events.Tags()["images"]) >= len(figures)
    assert events.PluginTagToContent("hparams")

    loaded = retinazoo.load(run.path)
    assert (probe(loaded) == probe(run.model)).all()
    code, printed = cli(
        "evaluate", f"checkpoint={run.path / 'model'}", "output_dir=again", "figures=false"
    )
    assert code == 0
    assert json.loads((tmp_path / "again/metrics.json").read_text()) == run.metrics
    assert str(tmp_path / "again" / "report.html") in printed


@EVERY_MODEL
def test_the_same_seed_gives_the_same_numbers(name, trained):
    torch.manual_seed(123)
    state = torch.get_rng_state()
    assert small.train(name).metrics == trained(name).metrics
    assert torch.get_rng_state().equal(state)


@EVERY_MODEL
def test_another_seed_and_double_precision(name, trained, cli, tmp_path):
    run = small.train(name, seed=1, **{"trainer.precision": 64})
    assert run.metrics != trained(name).metrics
    assert {p.dtype for p in retinazoo.load(run.path).parameters()} == {torch.float64}
    single = probe(retinazoo.load(run.path).float())
    assert single.mean() == pytest.approx(probe(run.model).mean(), rel=0.02)
    assert cli("evaluate", f"checkpoint={run.path}", "output_dir=again", "figures=false")[0] == 0
    assert yaml.safe_load((tmp_path / "again/config.yaml").read_text())["seed"] == 1
    assert json.loads((tmp_path / "again/metrics.json").read_text()) == run.metrics


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
def test_a_stored_model_is_evaluated_in_double_precision_on_request(trained):
    run = trained("linear_decoder")
    again = retinazoo.evaluate(run.path, overrides={"trainer.precision": 64, "figures": False})
    assert again.model.weights.dtype == torch.float64
    assert again.metrics == pytest.approx(run.metrics, rel=1e-3)
