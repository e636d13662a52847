"""Every model on a pretend GPU, against the same run on the CPU."""

import numpy as np
import pytest
import torch

import retinazoo
from retinazoo import RetinazooError
from retinazoo.models.registry import model_classes, probe
from tests import small
from tests.harness.running.test_resume import interrupt
from tests.pretend_device import DEVICE, is_on_device, pretending

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
QUICK = ("lnp", "efficient_coding", "linear_decoder", "maxent", "outer_retina")
BRIEFLY = {"model.fit.iterations": 10, "model.fit.restarts": 2}


def test_the_pretend_device_refuses_what_a_real_one_does():
    with pretending():
        here = torch.ones(3)
        there = here.to(DEVICE)
        assert ((2 * there)[1:].device, there.cpu().device.type) == (DEVICE, "cpu")
        assert not is_on_device(here)
        for misuse in (
            lambda: here + there,
            lambda: torch.cat([there, torch.zeros(1)]),
            lambda: here[there.long()],
            lambda: there.numpy(),
            lambda: np.asarray(there),
            lambda: there.double(),
            lambda: there.to("cpu", torch.float64),
            lambda: torch.tensor(np.ones(2), device=DEVICE),
        ):
            with pytest.raises((RuntimeError, TypeError), match="pretend device"):
                misuse()


def assert_as_on_the_cpu(run, usual):
    assert all(map(is_on_device, run.model.parameters()))
    criterion = next(x for x in run.model.criteria if x in usual.metrics)
    assert run.metrics.keys() == usual.metrics.keys()
    assert run.metrics[criterion] == pytest.approx(usual.metrics[criterion], rel=0.02)
    assert probe(run.model) == pytest.approx(probe(retinazoo.load(run.path)), rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=[pytest.mark.slow] * (x not in QUICK)) for x in sorted(model_classes())],
)
def test_every_model_trains_scores_and_predicts_there(name, trained):
    usual = trained(name)
    with pretending():
        assert_as_on_the_cpu(small.train(name, trainer="gpu"), usual)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(model_classes()))
def test_every_report_is_drawn_from_there(name, trained):
    path = trained(name).path
    with pretending():
        run = retinazoo.evaluate(path, overrides={"trainer": "gpu"})
    assert list(run.path.glob("figures/*.png"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("glm", {"model.encoder": "subunits"}),
        ("lnp", {"model.encoder": "space_time", "model.encoder.readout": "local"}),
        ("glm", {"model.nonlinearity": "saturating"}),
        ("two_step_glm", {"model.join": "refit", "model.noise": "bernoulli"}),
        ("efficient_coding", {"model.objective": "reconstruction", "model.kernel": "free"}),
        ("outer_retina", {"model.cone_coupling": True, "model.learn_peaks": True, **BRIEFLY}),
        ("maxent", {"model.stimulus_dependent": True}),
    ],
)
def test_other_forms_train_there(name, overrides):
    usual = small.train(name, **overrides)
    with pretending():
        assert_as_on_the_cpu(small.train(name, trainer="gpu", figures=True, **overrides), usual)


def test_the_monte_carlo_fit_works_there(monkeypatch):
    monkeypatch.setattr("retinazoo.models.maxent.ising.EXACT_CELLS", 0)
    usual = small.train("maxent", **{"model.rounds": 4})
    with pretending():
        assert_as_on_the_cpu(small.train("maxent", trainer="gpu", **{"model.rounds": 4}), usual)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stage"),
    [("deep_glm", "stimulus"), ("outer_retina", "circuit"), ("efficient_coding", "coding")],
)
def test_a_run_from_the_cpu_resumes_there(name, stage, trained):
    usual = trained(name)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, stage, 1)
        small.train(name, output_dir="run")
    with pretending():
        run = retinazoo.train(resume="run", overrides={"trainer.accelerator": "gpu"})
        assert_as_on_the_cpu(run, usual)


def test_double_precision_is_refused_where_there_is_none(trained):
    stored = small.train("linear_decoder", **{"trainer.precision": 64}).path
    with pretending():
        with pytest.raises(RetinazooError, match=r"trainer\.precision=32"):
            small.train("lnp", trainer="gpu", **{"trainer.precision": 64})
        with pytest.raises(RetinazooError, match="trainer=cpu"):
            retinazoo.evaluate(stored, overrides={"trainer": "gpu"})
