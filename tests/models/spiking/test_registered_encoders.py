"""A user's own encoder gets all that the built-in ones get."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import retinazoo
from retinazoo import Recording, RetinazooError, user_code
from tests import lab_code, small
from tests.conftest import ROOT
from tests.harness.running.test_ddp import distance
from tests.harness.running.test_resume import interrupt, same_weights
from tests.pretend_device import pretending

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
LAB = {"model.encoder": "lab", "model.encoder.units": 5}
IMPORTS = "imports=tests.lab_code"


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(user_code, "_encoders", dict(user_code._encoders))
    monkeypatch.setattr(user_code, "_imported", {})
    monkeypatch.setattr(sys, "path", list(sys.path))


def recording(**options):
    return Recording.from_arrays(**small.recording(**options))


def test_it_learns_the_planted_filter_and_its_latency_within_a_frame():
    """Each cell follows a pixel 40 ms later, which is 1.6 frames."""
    data = recording(frame=0.025, frames=800)
    longer = {"model.encoder.training.epochs": 6, "model.encoder.training.steps_per_epoch": 60}
    settings = {"model.encoder": "plain", "model.encoder.training.learning_rate": 0.03, **longer}
    model = small.train("lnp", data, **settings).model
    stimulus = np.random.default_rng(1).standard_normal((400, 3, 1))
    truth = 20 * np.exp(0.9 * stimulus[:, :, 0].repeat(5, axis=0)[:-8])
    found = model.predict_rates(stimulus)[8:]
    held = np.log(truth[2:]).reshape(-1, 5, 3).mean(axis=1).repeat(5, axis=0)
    best_if_held = np.corrcoef(held.ravel(), np.log(truth[2:]).ravel())[0, 1]
    assert np.corrcoef(np.log(found).ravel(), np.log(truth).ravel())[0, 1] > best_if_held + 0.1
    assert found.mean() == pytest.approx(truth.mean(), rel=0.15)


@pytest.mark.parametrize(
    ("clock", "frame"),
    [({}, 0.02), ({"frame": 0.12}, 0.12), ({"bin_size": 0.003, "frame": 1 / 60}, 0.015)],
)
def test_it_sees_standardised_frames_and_its_drive_is_held_plus_a_bias(clock, frame):
    seen = {}

    @retinazoo.register_encoder("pixels")
    class Pixels(nn.Module):
        context = 2

        def __init__(self, layout):
            super().__init__()
            seen["layout"] = layout

        def forward(self, clips):
            return clips[:, :-2, :, 0]

    arrays = small.recording(**clock)
    arrays["stimulus"] = 100 + 20 * arrays["stimulus"]
    model = retinazoo.create_model(
        "lnp", Recording.from_arrays(**arrays), overrides={"model.encoder": "pixels"}
    )
    layout = seen["layout"]
    assert (layout.height, layout.width, layout.cells) == (3, 1, 3)
    assert layout.frame_duration == pytest.approx(frame)
    movie = arrays["stimulus"][:30]
    rates = model.predict_rates(movie)
    assert model.rates(movie).detach().numpy() == pytest.approx(rates, rel=1e-4)
    if frame == arrays["frame_duration"]:
        standard = (movie - float(model.stimulus_mean)) / float(model.stimulus_scale)
        drive = np.pad(standard, ((2, 0), (0, 0)))[:-2] + model.encoder.bias.detach().numpy()
        expected = np.exp(drive).repeat(round(frame / 0.005), axis=0) / 0.005
        assert rates == pytest.approx(expected.clip(max=1000), rel=1e-4)


def test_it_gets_couplings_a_report_an_export_and_simulation(trained):
    run = trained("deep_glm", figures=True, **LAB)
    model = retinazoo.load(run.path)
    assert isinstance(model.encoder.module, lab_code.Lab)
    assert model.encoder.module.first.out_channels == 5
    assert model.coupling_filters.any() and (run.path / "figures/receptive_fields.png").exists()
    assert not any("The encoder" in warning for warning in run.warnings)
    movie = np.random.default_rng(0).random((40, model.layout.height, model.layout.width))
    assert np.array_equal(model.simulate(movie, 3).spikes, run.model.simulate(movie, 3).spikes)
    card = json.loads((run.path / "model/card.json").read_text())
    assert card["arguments"]["settings"]["encoder"]["name"] == "lab"
    assert "lab_code" not in json.dumps(card["arguments"])
    assert retinazoo.evaluate(run.path, overrides={"figures": False}).metrics == run.metrics


def test_it_resumes_exactly_with_its_batch_norm(cli, trained):
    with pytest.MonkeyPatch.context() as patch:
        interrupt(patch, "stimulus", 2)
        printed = cli("train", IMPORTS, *small.arguments("deep_glm", **LAB), "output_dir=run")[1]
    assert f"resume=run {IMPORTS}" in printed
    assert cli("train", "resume=run", IMPORTS)[0] == 0
    assert same_weights("run", trained("deep_glm", figures=True, **LAB).path)


def test_its_core_serves_other_cells_and_can_be_frozen():
    donor = small.train("lnp", recording(), **LAB).model
    quiet = {"trainer.progress": False, "figures": False, "freeze_encoder": True}
    new = retinazoo.train(init=donor, data=recording(cells=5), overrides=quiet).model.encoder.module
    assert new.first.weight.equal(donor.encoder.module.first.weight)
    assert new.readout.weight.shape == (5, 5) and new.readout.weight.requires_grad


@pytest.mark.slow
@pytest.mark.parametrize("analysis", ["information", "compression", "closed_loop"])
def test_it_goes_through_the_analyses(analysis, trained):
    sizes = {
        "information": {"repeats": 20, "group_sizes": [2], "word_lengths": [2]},
        "compression": {"repeats": 20, "k": 2},
        "closed_loop": {"rounds": 10, "warm_up": 2, "references": 1, "random_trials": 0},
    }[analysis]
    overrides = {f"analysis.{key}": x for key, x in sizes.items()} | {"figures": False}
    path = trained("deep_glm", figures=True, **LAB).path
    assert retinazoo.evaluate(path, analysis=analysis, overrides=overrides).metrics


@pytest.mark.slow
def test_it_trains_jointly_on_another_device_and_in_two_processes():
    with pretending():
        assert small.train("glm", trainer="gpu", **LAB).model.coupling_filters.any()
    exact = {"model.encoder.norm": False, "trainer.precision": 64, **LAB}
    alone, shared = (small.train("lnp", trainer=x, **exact).model for x in ("cpu", "ddp"))
    assert distance(alone, shared) < 1e-6
    assert small.train("lnp", trainer="ddp", **LAB).model.encoder.module.norm.running_mean.any()


@pytest.mark.slow
def test_a_launchers_trials_import_it(script):
    shutil.copy(ROOT / "tests/lab_code.py", "my_code.py")
    arguments = small.arguments("lnp", **{"model.encoder": "lab"})
    swept = "model.encoder.units=2,3", "hydra/launcher=joblib", "output_dir=grid"
    process = script("train.py", "-m", "imports=my_code.py", *arguments, *swept)
    printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert [retinazoo.load(f"grid/{n}").encoder.module.first.out_channels for n in "01"] == [2, 3]


def test_no_stored_file_imports_it_and_the_error_says_what_to_import(cli, trained, monkeypatch):
    path = trained("deep_glm", figures=True, **LAB).path
    shutil.copytree(path, "run")
    Path("run/metrics.json").unlink()
    del user_code._encoders["lab"]
    monkeypatch.setattr(user_code, "import_module", lambda name: pytest.fail(f"{name} ran."))
    with pytest.raises(RetinazooError, match=f"'lab' is not registered.*{IMPORTS}"):
        retinazoo.load(path)
    for command in ("evaluate", f"checkpoint={path}"), ("train", "resume=run"):
        code, printed = cli(*command)
        assert code == 1 and IMPORTS in printed
    assert "imports=MODULE" in cli("train", "model.encoder=lab")[1]


def test_an_entry_point_and_a_users_config_offer_it(cli, monkeypatch, tmp_path):
    source = (ROOT / "tests/lab_code.py").read_text().replace("@retinazoo", "# ")
    (about := Path("site/offered-1.dist-info")).mkdir(parents=True)
    (about / "METADATA").write_text("Name: offered\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[retinazoo.encoders]\noffer = offered:Lab\n")
    Path("site/offered.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert "units: 6" in cli("train", "model.encoder=offer", "--cfg")[1]
    Path("conf/model").mkdir(parents=True)
    config = "defaults: [lnp, _self_, override encoder: offer]\nencoder: {units: 9}"
    Path("conf/model/ours.yaml").write_text(config)
    assert "units: 9" in cli("train", "config_dir=conf", "model=ours", "--cfg")[1]
    assert (
        "Did you mean 'model.encoder.units'"
        in cli("train", "model.encoder=offer", "model.encoder.unit=1")[1]
    )


def test_an_experiments_file_imports_and_chooses_it(cli):
    Path("from_a_file.py").write_text(
        (ROOT / "tests/lab_code.py").read_text().replace('r("', 'r("my_')
    )
    Path("conf/experiment").mkdir(parents=True)
    config = "# @package _global_\ndefaults: [override /model/encoder: my_lab]\n"
    Path("conf/experiment/ours.yaml").write_text(config)
    assert "imports=MODULE" in cli("train", "-cd", "conf", "+experiment=ours", "-c")[1]
    Path("conf/experiment/ours.yaml").write_text(f"{config}imports: from_a_file")
    assert "name: my_lab" in cli("train", "-cd", "conf", "+experiment=ours", "-c")[1]


def encoder(forward, context=1, **members):
    def start(self, layout):
        nn.Module.__init__(self)

    given = {"__init__": start, "forward": lambda self, x: forward(x), "context": context}
    retinazoo.register_encoder("odd")(type("Odd", (nn.Module,), given | members))
    return small.untrained("lnp", recording(), **{"model.encoder": "odd"})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: encoder(lambda x: x[..., 0]), r"must give \(batch, frames, cell\) = \(2, 5, 3\)"),
        (lambda: encoder(lambda x: x[..., 0], context=None), "attribute `context`"),
        (lambda: encoder(lambda x: x @ x), r"RuntimeError \(test_registered_encoders.py, line"),
        (lambda: encoder(None, __init__=lambda self, layout, size: None), "model.encoder.size"),
        (lambda: encoder(None, __init__=lambda self, layout, name=1: None), "Rename it"),
        (lambda: encoder(None, __init__=lambda self: None), r"__init__\(self, layout\)"),
        (
            lambda: encoder(lambda x: x[:, 1:, :, 0], penalty=lambda _: torch.ones(2)).check_data(
                recording()
            ),
            "one number",
        ),
        (
            lambda: small.untrained("lnp", recording(), **{"model.encoder.name": "lab"}),
            "model.encoder=NAME",
        ),
        (lambda: retinazoo.register_encoder("linear"), "built-in"),
        (lambda: retinazoo.register_encoder(nn.Linear), "needs a name"),
        (lambda: retinazoo.register_encoder("odd")(dict), "torch.nn.Module"),
        (lambda: retinazoo.register_encoder("lab")(nn.Linear), "tests.lab_code has registered"),
        (lambda: retinazoo.train(overrides={"model.encoder": nn.Linear}), "register_encoder"),
        (lambda: retinazoo.train(overrides={"imports": "no_such_module"}), "No module named"),
        (lambda: retinazoo.train(overrides={"imports": "absent.py"}), "no such file"),
    ],
)
def test_a_mistake_is_explained(make, words):
    with pytest.raises(RetinazooError, match=words):
        make()


@pytest.mark.parametrize(
    ("forward", "words"),
    [
        (lambda x: x.roll(-1, 1)[:, 1:, :, 0], "sees the future"),
        (lambda x: x.cumsum(1)[:, 1:, :, 0], "remembers more"),
        (lambda x: x[:, 1:, :, 0].detach(), "no gradient"),
    ],
)
def test_one_that_looks_ahead_or_too_far_back_or_cannot_learn_is_warned_of(forward, words):
    assert any(words in warning for warning in encoder(forward).check_data(recording()))


def test_other_processes_cannot_import_one_from_a_notebook():
    encoder(lambda x: x[:, 1:, :, 0], __module__="__main__")
    with pytest.raises(RetinazooError, match="module of its own"):
        small.train("lnp", recording(), trainer="ddp", **{"model.encoder": "odd"})
