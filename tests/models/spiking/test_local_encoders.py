"""The encoders that work around each receptive field, against planted truth."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import retinazoo
from retinazoo import Block, Recording, RetinazooError
from retinazoo.data.lazy_movie import stand_in
from retinazoo.datasets.simulated.mosaic import Mosaic
from retinazoo.harness.config import compose
from retinazoo.models.spiking.fitting.network_stage import NetworkStage
from retinazoo.models.spiking.report.model_fields import model_fields
from tests import small
from tests.analysis.receptive_fields.test_spike_triggered import COURSE, FRAME, spikes_of
from tests.harness.running.test_resume import interrupt
from tests.models.spiking.test_recovery import similarity

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
CENTRES = np.array([[20, 14], [22, 40], [35, 25]])
SLOW = np.interp(np.arange(20) / 1.8, np.arange(11), COURSE)
MOSAIC = Mosaic("mosaic", "checkerboard", 3, True, 1.0, duration=500, repeats=40, seed=0)
LOCAL_CNN = {"model.encoder.readout": "local"}


@pytest.fixture(scope="module")
def planted():
    stimulus = np.random.default_rng(0).integers(0, 2, (12000, 50, 60), dtype=np.uint8)
    return Recording.from_arrays(spikes_of(stimulus, CENTRES, 3.0, SLOW), FRAME, stimulus, FRAME)


@pytest.fixture(scope="module")
def linear(planted, tmp_path_factory):
    return small.with_defaults("lnp", planted, output_dir=tmp_path_factory.mktemp("linear"))


@pytest.fixture(scope="module")
def subunits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("subunits")
    return small.with_defaults("deep_glm", MOSAIC.load(), output_dir=folder, figures=True)


@pytest.mark.slow
def test_the_linear_encoder_finds_slow_planted_filters_in_a_large_frame(planted, linear):
    filters, (y, x) = linear.model.stimulus_filters, np.indices((50, 60))
    assert filters.shape[1] >= 19
    course = np.pad(SLOW, (0, 30))[: filters.shape[1], None, None]
    for found, (row, column) in zip(filters, CENTRES, strict=True):
        assert similarity(found, course * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 18)) > 0.9
    fields = model_fields(linear.model, linear.model.split(planted).test)
    assert fields.centres == pytest.approx(CENTRES, abs=0.7)
    assert fields.sizes == pytest.approx(3, rel=0.2)
    # The true rates score 1 / (2 ln 2) = 0.72 bits per spike.
    assert linear.metrics["test/bits_per_spike"] > 0.55
    plain = small.with_defaults("lnp", planted, **{"model.encoder.auto": None})
    assert plain.metrics["test/bits_per_spike"] < 0.3


def test_the_low_rank_filters_are_the_whole_model():
    arrays = small.recording((9, 14), trials=2)
    settings = {"model.nonlinearity": "exp", "model.encoder.auto.pool": 2, "model.max_rate": 10000}
    model = small.untrained("lnp", Recording.from_arrays(**arrays), **settings).double()
    model.encoder.weights.detach().normal_(0, 0.05)
    by_bin = (
        (arrays["stimulus"][:60] - float(model.stimulus_mean)).reshape(60, -1).repeat(4, axis=0)
    )
    for cell, kernel in enumerate(model.stimulus_filters):
        taps = kernel.reshape(len(kernel), -1).T
        drive = sum(lfilter(tap, 1, pixel) for tap, pixel in zip(taps, by_bin.T, strict=True))
        expected = np.exp(drive + model.encoder.bias[cell].item()) / 0.005
        assert model.predict_rates(arrays["stimulus"][:60])[:, cell] == pytest.approx(
            expected, 1e-5
        )


def test_a_full_field_filter_lengthens_for_slow_cells():
    stimulus = np.random.default_rng(0).standard_normal((30000, 1, 1)).astype("f4")
    spikes = spikes_of(stimulus, [[0, 0]], 1.0, SLOW, rate=0.3)
    data = Recording.from_arrays(spikes, FRAME, stimulus, FRAME)
    found = small.with_defaults("lnp", data).model.stimulus_filters.ravel()
    assert similarity(found[:19], SLOW[:19]) > 0.97
    fixed = small.with_defaults("lnp", data, **{"model.encoder.ridge": 1.0})
    assert fixed.model.stimulus_filters.shape[1] == 10


@pytest.mark.slow
def test_deep_glm_chooses_subunits_says_so_and_beats_the_linear_filter(subunits):
    assert "the encoder chosen is model.encoder=subunits" in subunits.report.read_text()
    assert (subunits.path / "figures/subunits.png").is_file()
    linear = small.with_defaults("lnp", MOSAIC.load()).metrics["test/psth_r_corrected"]
    assert subunits.metrics["test/psth_r_corrected"] > max(linear, 0.95)
    assert subunits.metrics["test/runaway_fraction"] == 0
    fields = model_fields(subunits.model, subunits.model.split(MOSAIC.load()).test)
    assert fields.centres[:, ::-1] == pytest.approx(MOSAIC.centres, abs=0.3)


def test_some_subunit_is_the_planted_one(subunits):
    """The mosaic's subunits are OFF Gaussians with an SD of 0.6 pixels, that peak at 60 ms."""
    filters, (y, x) = subunits.model.subunit_filters, np.indices((5, 5)) - 2
    planted = -np.exp(-(y**2 + x**2) / (2 * 0.6**2))
    lags = np.square(filters).sum(axis=(2, 3)).argmax(axis=1)
    likeness = [similarity(one[lag], planted) for one, lag in zip(filters, lags, strict=True)]
    assert max(likeness) > 0.9
    assert 0.015 < lags[np.argmax(likeness)] * subunits.model.subunit_step < 0.07


@pytest.mark.parametrize(
    ("shape", "name", "settings", "expected"),
    [
        ((20, 20), "deep_glm", {}, "SubunitEncoder"),
        ((31,), "deep_glm", {}, "CNNEncoder"),
        ((20, 20), "deep_glm", {"model.encoder.auto.channels": 2}, "SubunitEncoder"),
        ((20, 20), "deep_glm", {"model.encoder.channels": 8}, "LocalCNNEncoder"),
        ((20, 20), "deep_glm", {"model.encoder": "time_distributed"}, "LocalCNNEncoder"),
        ((20, 20), "deep_glm", {"model.encoder.units": 8}, "CNNEncoder"),
        ((10, 10), "deep_glm", {"model.encoder": "space_time"}, "CNNEncoder"),
        ((20, 20), "glm", {}, "LowRankEncoder"),
        ((20, 20), "glm", {"model.encoder.basis.count": 8}, "LinearEncoder"),
        ((31,), "glm", {}, "LinearEncoder"),
    ],
)
def test_the_data_chooses_only_what_the_user_left_open(shape, name, settings, expected):
    data = Recording.from_arrays(**small.recording(shape))
    assert type(small.untrained(name, data, **settings).encoder).__name__ == expected


@pytest.mark.parametrize("name", ["lnp", "deep_glm"])
@pytest.mark.parametrize("shape", [(20, 20), (31,)])
@pytest.mark.parametrize("settings", [{}, {"model.encoder": "subunits"}])
def test_the_advice_to_train_longer_keeps_the_encoder(name, shape, settings):
    data = Recording.from_arrays(**small.recording(shape))
    model = small.untrained(name, data, **settings)
    stage = model.stages(data, 0)[-1]
    stage.prepare()
    key = re.search(r"Raise (model[\w.]+\w)", stage.finish())[1]
    longer = small.untrained(name, data, **settings, **{key: 77})
    assert type(longer.encoder) is type(model.encoder)
    assert longer.stages(data, 0)[-1].epochs == 77


def test_a_key_in_a_users_own_config_counts_as_set():
    Path("lab/model").mkdir(parents=True)
    Path("lab/model/wide.yaml").write_text("defaults: [deep_glm, _self_]\nencoder: {channels: 3}")
    Path("lab/model/other.yaml").write_text("defaults: [deep_glm, _self_]\nensemble: 30")
    assert compose("train", ["config_dir=lab", "model=wide"])["model"]["encoder"]["auto"] is None
    assert compose("train", ["config_dir=lab", "model=other"])["model"]["encoder"]["auto"]
    with pytest.raises(RetinazooError, match="Set one kind or the other"):
        compose("train", ["model=lnp", "model.encoder.ridge=3", "model.encoder.auto.rank=1"])


@pytest.mark.slow
@pytest.mark.parametrize("encoder", ["time_distributed", "space_time"])
def test_a_local_cnn_learns_what_no_linear_filter_can(encoder):
    """Each cell fires for a bright pixel, and much more for a large change of either sign."""
    rng = np.random.default_rng(0)
    stimulus = rng.standard_normal((9000, 14, 14)).astype("f4")
    seen = np.roll(stimulus[:, [4, 9], [9, 4]], 2, axis=0)
    drive = 0.3 * seen + 1.2 * np.abs(seen)
    data = Recording.from_arrays(rng.poisson(0.15 * np.exp(drive))[None], FRAME, stimulus, FRAME)
    longer = {"steps_per_epoch": 120, "learning_rate": 0.01, "clip_duration": 4}
    settings = {f"model.encoder.training.{key}": x for key, x in longer.items()} | LOCAL_CNN
    settings |= {"model.encoder": encoder, "model.encoder.channels": 4}
    settings["figures"] = encoder == "space_time"
    rates = small.train("lnp", data, **settings).model.predict_rates(stimulus)
    assert similarity(np.log(rates), drive) > 0.8
    assert similarity(seen, drive) < 0.4


@pytest.mark.parametrize("settings", [{}, {"model.encoder": "subunits"}])
def test_a_lazy_stimulus_and_a_resumed_run_give_the_same_weights(planted, settings):
    key = "model.encoder.training" if settings else "model.encoder.auto.training"
    settings = settings | {f"{key}.epochs": 3, f"{key}.steps_per_epoch": 4}
    block = planted.blocks["train"]
    spikes, frames = block.spikes[:, :3000], block.stimulus[0, :3000]
    lazy = stand_in(frames.__getitem__, np.arange(3000)[None])
    plain, lazy = (Recording({"train": Block(spikes, x, FRAME)}, FRAME) for x in (frames, lazy))
    whole = small.with_defaults("glm", plain, **settings).model.state_dict()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt(patch, "joint", 1)
        small.with_defaults("glm", lazy, output_dir="run", **settings)
    resumed = retinazoo.train(resume="run", data=lazy).model.state_dict()
    assert all(whole[name].equal(resumed[name]) for name in whole)


def test_training_recovers_from_a_collapse(planted, linear, monkeypatch):
    step = NetworkStage.step

    def wrecking(self, number):
        if number == 150:
            self._encoder.weights.detach().normal_(0, 300)
        return step(self, number)

    monkeypatch.setattr(NetworkStage, "step", wrecking)
    run = small.with_defaults("lnp", planted)
    history = torch.load(run.path / "checkpoints/last.ckpt")["position"]["history"]["stimulus"]
    scores = [epoch["validation_bits_per_spike"] for epoch in history]
    assert scores[1] < 0 < 0.9 * scores[0] < scores[2]
    expected = linear.metrics["test/bits_per_spike"]
    assert run.metrics["test/bits_per_spike"] == pytest.approx(expected, abs=0.03)


@pytest.mark.slow
def test_a_frozen_core_serves_other_cells_in_frames_of_another_size(subunits):
    other = retinazoo.load_data("mosaic", stimulus="checkerboard", side=2, duration=40, seed=3)
    settings = {"freeze_encoder": True, "init": subunits.path}
    run = small.with_defaults(None, other, **settings)
    donor = subunits.model.encoder.core()
    assert all(weights.equal(donor[name]) for name, weights in run.model.encoder.core().items())
    scratch = small.with_defaults("deep_glm", other).metrics["test/psth_r_corrected"]
    assert run.metrics["test/psth_r_corrected"] > max(scratch, 0.85)


def test_the_same_cells_start_from_their_own_fit_even_on_other_data(planted, linear):
    block = planted.blocks["train"]
    later = Recording.from_arrays(block.spikes[:, -900:], FRAME, block.stimulus[0, -900:], FRAME)
    brief = {"epochs": 1, "steps_per_epoch": 1, "learning_rate": 1e-9}
    settings = {f"model.encoder.auto.training.{key}": x for key, x in brief.items()}
    run = small.with_defaults(None, later, init=linear.path, **settings)
    found, expected = retinazoo.load(run.path).stimulus_filters, linear.model.stimulus_filters
    assert similarity(found, expected) > 0.9999


@pytest.mark.parametrize("settings", [{}, {"model.encoder": "subunits"}, {"model.encoder.l1": 0}])
@pytest.mark.parametrize("bins", [40, 1000])
def test_a_presentation_does_not_act_on_the_next(settings, bins):
    arrays = small.recording((7, 6), frames=1000)
    block = Block(arrays["spikes"], arrays["stimulus"], 0.02, segment=bins)
    model = small.untrained("lnp", Recording({"repeats": block}, 0.005), **settings).double()
    model.encoder.weights.detach().normal_(0, 0.1)
    joined = model.drive(model.movie_of(block), 0, bins - 30, bins + 50)
    alone = model.drive(model.movie(block.stimulus[:, bins // 4 :][:, :10]), 0, 0, 40)
    assert joined[30:70] == pytest.approx(alone)
    assert alone.std(axis=0).min() > 0


def test_too_few_presentations_to_split_are_named_as_the_cause():
    arrays = small.recording()
    block = Block(arrays["spikes"], arrays["stimulus"], 0.02, segment=1000)
    with pytest.raises(RetinazooError, match="2 presentations leave none for the training part"):
        small.untrained("lnp", Recording({"repeats": block}, 0.005))
