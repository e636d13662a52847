"""What a user of Hydra types out of habit."""

import logging
from pathlib import Path

import pytest
import yaml

import retinazoo


@pytest.fixture
def shown(cli):
    def show(line, command="train"):
        code, printed = cli(command, *line.split())
        assert code == 0, printed
        return yaml.safe_load(printed)

    return show


@pytest.mark.parametrize(
    "flags", ["--cfg job", "--cfg=job", "-c job", "-c", "--cfg job --resolve", "--resolve"]
)
def test_every_spelling_prints_the_settings_and_runs_nothing(shown, flags, tmp_path):
    assert shown(f"{flags} model=glm seed=3") == shown("model=glm seed=3 --cfg")
    assert shown(f"model=glm {flags}")["model"]["name"] == "glm"
    assert shown(f"analysis=overview {flags}", "evaluate")["analysis"]["name"] == "overview"
    assert not list(tmp_path.iterdir())


def test_a_part_of_the_settings_and_hydras_own(shown):
    assert (
        shown("model=glm -c job -p model.couplings") == shown("model=glm -c")["model"]["couplings"]
    )
    assert list(shown("--cfg hydra")) == ["hydra"]
    assert {"hydra", "model"} <= shown("--cfg all").keys()
    assert shown("-m hydra/launcher=joblib --cfg hydra -p hydra.launcher")["n_jobs"] == -1


def test_a_plus_before_a_group_chooses_it(shown):
    assert shown("+experiment=two_step_table -c") == shown("experiment=two_step_table -c")
    assert shown("+analysis=overview -c", "evaluate") == shown("analysis=overview -c", "evaluate")


def test_a_sweep_shows_its_first_trial_and_its_space(shown, tmp_path):
    found = shown("-m model=maxent,lnp model.ridge=interval(2,9) seed=range(4,6) --cfg job")
    assert (found["model"]["name"], found["model"]["ridge"], found["seed"]) == ("maxent", 2, 4)
    assert found["sweep"]["space"]["model"] == "maxent,lnp"
    assert shown("sweep=glm --cfg")["model"]["name"] == "glm"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--info", "Installed Hydra Plugins"),
        ("-i defaults-tree", "model: glm"),
        ("--info=searchpath", "maxent/conf"),
    ],
)
def test_info_is_hydras_own(cli, flags, words):
    before = logging.getLogger().handlers[:], logging.getLogger().level
    code, printed = cli("train", "model=glm", *flags.split())
    assert code == 0 and words in printed
    assert (logging.getLogger().handlers, logging.getLogger().level) == before


def test_a_users_own_config_stands_in_for_ours(shown, cli, trained):
    Path("lab").mkdir()
    Path("lab/day1.yaml").write_text("defaults: [train, _self_, override model: glm]\nseed: 7")
    Path("lab/look.yaml").write_text("defaults: [evaluate, _self_]\ncheckpoint: glm.rat_bars")
    Path("lab/bare.yaml").write_text("seed: 7")
    for flags in "-cd lab -cn day1", "--config-path=lab --config-name=day1.yaml":
        found = shown(f"{flags} model.noise=bernoulli --cfg")
        assert (found["seed"], found["model"]["name"]) == (7, "glm")
        assert found["model"]["noise"] == "bernoulli"
    assert shown("-cd lab -cn day1 -m model.ensemble=5,6 -c")["seed"] == 7
    assert shown("-cd lab -cn look -c", "evaluate")["data"]["name"] == "rat_bars"
    assert shown("--config-name train -c")["seed"] == 0
    assert "defaults: [train, _self_]" in cli("train", "-cd", "lab", "-cn", "bare")[1]
    assert "Did you mean 'day1'" in cli("train", "-cd", "lab", "-cn", "day")[1]

    run = trained("linear_decoder")
    assert cli("train", "-cp", run.path, "-cn", "config", "output_dir=again")[0] == 0
    assert retinazoo.train(resume="again").metrics == run.metrics


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train --cgf", "Did you mean '--cfg'"),
        ("train --cfg jobs", "Did you mean 'job'"),
        ("train -cn", "needs a value"),
        ("train -c -p modle", "Did you mean 'model'"),
        ("list --cfg", "train and evaluate only"),
    ],
)
def test_a_wrong_flag_is_explained(cli, line, words):
    code, printed = cli(*line.split())
    assert code == 1 and words in printed
