"""Scoring simulates no more than it needs, and the model is saved before it begins."""

import numpy as np
import pytest

import retinazoo
from retinazoo import Recording
from retinazoo.harness.running import training
from retinazoo.models.spiking import scoring
from retinazoo.simulator.network import Network
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")


@pytest.fixture(scope="module")
def long_data():
    return Recording.from_arrays(**small.recording(trials=1, frames=25000))


def test_a_model_without_couplings_is_not_simulated(long_data, monkeypatch):
    monkeypatch.delattr(Network, "stream")
    whole = small.train("lnp", long_data).metrics
    monkeypatch.setitem(scoring._SIMULATED, "test", (1, 7.0))
    for name, value in small.train("lnp", long_data).metrics.items():
        of_other_stretches = name.endswith(("_low", "_high"))
        assert value == pytest.approx(whole[name], rel=0.05 if of_other_stretches else 1e-6)


def test_fewer_repeats_of_a_long_part_lose_only_the_stated_precision(long_data, monkeypatch):
    many = {"model.scoring.repeats": 2000}
    exact = small.train("glm", long_data, **many, **{"model.scoring.precision": None})
    model = small.train("glm", long_data, **many).model
    test = model.split(long_data).test
    quick = scoring.compare(model, test, 0)
    # Poisson noise in a mean of n repeats takes noise / (2 n signal) off a correlation.
    noise_over_signal = np.median(quick.model_psth.mean(axis=0) / quick.model_psth.var(axis=0))
    assert noise_over_signal / (2 * len(quick.runaway)) == pytest.approx(0.005, rel=0.2)
    assert len(quick.runaway) < 2000
    assert quick.psth_r.mean() == pytest.approx(exact.metrics["test/psth_r"], rel=0.01)

    monkeypatch.setitem(scoring._SIMULATED, "test", (1, 30.0))
    cut = scoring.compare(model, test, 0)
    assert cut.part.bins * model.bin_size == pytest.approx(30, abs=0.1)
    assert cut.bits_per_spike == pytest.approx(quick.bits_per_spike)
    assert (cut.model_psth.mean(axis=0) / cut.reference_counts) == pytest.approx(1, abs=0.05)


def test_the_model_is_saved_before_it_is_scored_and_scoring_shows_progress(cli, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "score", interrupted)
        small.train("glm", output_dir="run")
    early = retinazoo.load("run").coupling_filters
    code, printed = cli("train", "resume=run", "trainer.progress=true")
    assert code == 0
    assert "scoring test" in printed and "scoring validation" in printed
    assert np.array_equal(retinazoo.load("run").coupling_filters, early)
