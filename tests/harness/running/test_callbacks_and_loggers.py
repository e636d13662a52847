import csv
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import CSVLogger
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams.backend_context import Context

import retinazoo
from retinazoo import RetinazooError, RetinazooWarning
from retinazoo.harness.config import flattened
from retinazoo.harness.storage.run_folder import RunFolder
from tests import small
from tests.harness.running.test_resume import interrupt, same_weights
from tests.lab_code import Diary

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
SCORE = "stimulus/validation_bits_per_spike"


def train(name="deep_glm", overrides=None, **given):
    return retinazoo.train(name, overrides=small.settings(name, **overrides or {}), **given)


def column(folder, name):
    (path,) = Path(folder).rglob("metrics.csv")
    with path.open() as file:
        return [float(row[name]) for row in csv.DictReader(file) if row[name]]


def history(run):
    return torch.load(RunFolder(run.path).checkpoint, weights_only=True)["position"]["history"]


def test_callbacks_see_every_stage_and_a_logger_every_number(trained):
    class Logs(Callback):
        def on_train_epoch_end(self, trainer, module):
            module.log("mine", float(trainer.current_epoch))

    run = train(callbacks=[Diary(), Logs()], logger=CSVLogger("logs"))
    assert run.metrics == trained("deep_glm").metrics
    epochs = [(stage, n) for stage, rows in history(run).items() for n in range(len(rows))]
    assert Path("diary_0.txt").read_text().splitlines() == [f"{x} {n} 1" for x, n in epochs]
    assert column("logs", "mine") == [n for _, n in epochs]
    assert column("logs", "stimulus/loss") == [row["loss"] for row in history(run)["stimulus"]]
    assert column("logs", "test/psth_r") == [run.metrics["test/psth_r"]]
    assert "model.encoder.channels: 2" in next(Path("logs").rglob("hparams.yaml")).read_text()


def test_early_stopping_acts_on_its_stage_and_remembers_through_a_resume():
    def stopping():
        return EarlyStopping(SCORE, min_delta=100, patience=3, mode="max")

    unbroken = train(overrides=small.LONGER, callbacks=stopping())
    assert len(history(unbroken)["stimulus"]) == 4
    assert "a callback stopped it after epoch 4" in " ".join(unbroken.warnings)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, "stimulus", 2)
        train(overrides=small.LONGER, callbacks=[stopping(), Diary()], output_dir="run")
    diary = Diary()
    resumed = retinazoo.train(resume="run", callbacks=[stopping(), diary])
    assert resumed.metrics == unbroken.metrics and same_weights("run", unbroken.path)
    assert diary.epochs == sum(map(len, history(unbroken).values()))
    assert Path("diary_0.txt").read_text().endswith("stimulus 2 1\nstimulus 3 1\n")


def test_they_come_from_a_config_too(cli):
    chosen = "logger=csv", "+callbacks=[model_checkpoint,learning_rate]", "output_dir=run"
    own = "imports=tests.lab_code", "+callbacks.own={_target_:tests.lab_code.Diary,stop_after:2}"
    watched = f"callbacks.model_checkpoint.monitor={SCORE}"
    code, printed = cli("train", *small.arguments("deep_glm"), *chosen, *own, watched)
    assert code == 0, printed
    assert (
        len(column("run/lightning", SCORE)) == len(list(Path("run/lightning").rglob("*.ckpt"))) == 2
    )
    assert len(column("run/lightning", "lr-AdamW/pg1")) == 2
    assert [path.name for path in Path("run/checkpoints").iterdir()] == ["last.ckpt"]
    assert (
        cli("evaluate", "checkpoint=run", "logger=csv", "figures=false", "output_dir=again")[0] == 0
    )
    assert column("again", "test/psth_r") == column("run", "test/psth_r")


@pytest.mark.parametrize(
    ("word", "words"),
    [
        ("+callbacks.x._target_=os.system", "must be a subclass"),
        ("+callbacks.x._target_=this.Poem", "Add imports=this"),
        ("+callbacks.x._target_=lightning.pytorch.callbacks.EarlyStopping", "'monitor'"),
        ("+logger.x.save_dir=logs", "must hold a _target_"),
        ("logger=cvs", "Did you mean 'csv'"),
    ],
)
def test_a_bad_one_is_refused_before_anything_is_written(cli, tmp_path, word, words):
    code, printed = cli("train", *small.arguments("lnp"), word)
    assert (code, words in printed, list(tmp_path.iterdir())) == (1, True, []), printed
    assert "this" not in sys.modules


def test_an_unknown_metric_is_answered_with_the_known_ones():
    with pytest.raises(RetinazooError, match=r"monitors 'val_loss'.*stimulus/loss"):
        train("lnp", callbacks=EarlyStopping("val_loss"))
    with pytest.raises(RetinazooError, match="instances of"):
        train("lnp", logger="csv")


def test_a_logger_that_fails_costs_no_run(trained):
    class Down(CSVLogger):
        def log_metrics(self, metrics, step=None):
            raise ConnectionError("no server")

    with pytest.warns(RetinazooWarning, match="Down failed.*no server"):
        assert train("lnp", logger=Down("logs")).metrics == trained("lnp").metrics


@pytest.mark.slow
def test_each_trial_of_a_sweep_is_a_run_of_mlflow_and_of_wandb(script, monkeypatch, tmp_path):
    """Both write to local files."""
    for name in "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR":
        monkeypatch.setenv(name, str(tmp_path / "wandb"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    loggers = "logger=[mlflow,wandb]", "logger.wandb.offline=true", "output_dir=grid"
    process = script(
        "train.py", "-m", *small.arguments("maxent", figures=True), "model.ridge=1,2", *loggers
    )
    printed = process.communicate()[0]
    assert process.returncode == 0 and "failed" not in printed, printed
    query = (
        "import mlflow; client = mlflow.MlflowClient('sqlite:///mlflow.db');"
        "runs = client.search_runs(client.get_experiment_by_name('retinazoo').experiment_id);"
        "print(sorted((x.data.params['model.ridge'], x.data.metrics['test/covariance_r'], "
        "x.info.status) for x in runs))"
    )
    found = subprocess.run([sys.executable, "-c", query], capture_output=True, text=True).stdout
    scores = [RunFolder(f"grid/{n}").read_metrics()["test/covariance_r"] for n in "01"]
    assert found.strip() == str([("1", scores[0], "FINISHED"), ("2", scores[1], "FINISHED")])
    for trial, score in zip("01", scores, strict=True):
        (log,) = Path("grid", trial).glob("lightning/wandb/offline-*/*.wandb")
        assert repr(score).encode() in log.read_bytes()
        assert list(log.parent.rglob("*.png"))


def test_tensorboard_has_the_columns_of_all_runs(trained):
    runs = {name: trained(name) for name in ("lnp", "maxent")}
    events = plugin_event_multiplexer.EventMultiplexer(
        {name: str(run.path / "tensorboard") for name, run in runs.items()}
    )
    events.Reload()
    provider = data_provider.MultiplexerDataProvider(events, "runs")
    tab, request = Context(TBContext(data_provider=provider)), RequestContext()
    experiment = tab.experiment_from_metadata(
        request,
        "",
        True,
        tab.hparams_metadata(request, ""),
        tab.hparams_from_data_provider(request, "", None),
    )
    for run in runs.values():
        settings = dict(flattened(RunFolder(run.path).read_config()))
        assert settings.keys() <= {x.name for x in experiment.hparam_infos}
        assert run.metrics.keys() <= {x.name.tag for x in experiment.metric_infos}
