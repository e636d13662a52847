"""A decoder's scores on stimuli that it was not trained on, and chance beside them."""

from dataclasses import asdict

import numpy as np
import pytest
from scipy.io import loadmat
from sklearn.metrics import log_loss, r2_score

import retinazoo
from retinazoo import Block, Recording, RetinazooError
from tests import small

WINDOWS = {"model.window": 0.02, "model.duration": 0.1}


def memorable(follows, frames=60):
    """Unrepeated and repeated noise. Cells fire reliably, but only one may follow the stimulus."""
    rng = np.random.default_rng(0)

    def block(movies, repeats, length):
        stimulus = rng.integers(0, 2, (movies, length, 1, 1))
        rates = 6 * rng.random((movies, length, 12)) ** 3
        rates[..., 0] = 1 + follows * stimulus[..., 0, 0]
        return Block(rng.poisson(rates.repeat(repeats, axis=0)), stimulus, 0.02)

    return Recording({"train": block(10, 1, 500), "test": block(1, 20, frames)}, 0.02)


@pytest.mark.parametrize(
    ("name", "score"), [("linear_decoder", "r2"), ("logistic_decoder", "information_bits")]
)
def test_a_memorised_movie_scores_nothing_on_unseen_ones(name, score):
    metrics = small.train(name, memorable(follows=0), **WINDOWS).metrics
    assert metrics[f"intact/{score}"] > 0.3
    assert metrics[f"intact_unseen/{score}"] < 0 and metrics[f"test/{score}"] < 0.02


def test_the_main_readout_matches_the_closed_form_and_is_what_decode_applies():
    data = memorable(follows=4, frames=400)
    run = small.train("linear_decoder", data, **WINDOWS)
    # Counts of mean 1 or 5 have a signal variance of 4, and a noise variance of 3.
    assert run.metrics["validation/r2"] == pytest.approx(4 / 7, abs=0.04)
    test, model = data.blocks["test"], retinazoo.load(run.path)
    held_out = test.spikes[model.samples(data)[2].part.trials]
    for case, spikes, choice in (
        ("test", test.spikes, {}),
        ("intact", held_out, {"paired": True}),
        ("mismatched", held_out, {"shuffled": True}),
    ):
        decoded = model.decode(spikes, **choice)
        truth = np.broadcast_to(test.stimulus[:, : decoded.shape[1]], decoded.shape).ravel()
        assert run.metrics[f"{case}/r2"] == pytest.approx(
            r2_score(truth, decoded.ravel()), abs=1e-5
        )
        assert model.estimates(spikes, **choice).detach().numpy() == pytest.approx(
            decoded, abs=1e-5
        )


def test_chance_is_the_commoner_value_and_a_decoder_at_chance_says_so():
    rng = np.random.default_rng(0)
    stimulus = rng.random(5000) < np.repeat([0.2, 0.1], [4000, 1000])
    spikes = rng.poisson(1 + 3 * np.append(stimulus[:4000], ~stimulus[4000:]))[None, :, None]
    data = Recording.from_arrays(spikes, 0.02, stimulus, 0.02)
    run = small.train("logistic_decoder", data, **WINDOWS)
    assert run.metrics["chance/accuracy"] == pytest.approx(1 - stimulus[4000:-4].mean())
    assert any("no better than chance" in x for x in run.warnings)
    assert "by chance" in run.report.read_text()
    linear = small.train("linear_decoder", data, **WINDOWS)
    guess = np.full(996, stimulus[:2996].mean())
    assert linear.metrics["chance/r2"] == pytest.approx(
        r2_score(stimulus[4000:-4], guess), abs=1e-4
    )
    with pytest.raises(RetinazooError, match="trained alone"):
        linear.model.decode(spikes, paired=True)


def test_repeats_alone_hold_out_time_unless_they_are_too_short():
    def run(frames):
        block = memorable(follows=0, frames=frames).blocks["test"]
        return small.train("linear_decoder", Recording({"train": block}, 0.02), **WINDOWS)

    long, short = run(100), run(30)
    assert long.metrics["test/r2"] < 0.05 < 0.2 < long.metrics["intact/r2"]
    assert not any("memorised" in x for x in long.warnings)
    assert short.metrics["test/r2"] == short.metrics["intact/r2"]
    assert any("memorised" in x for x in short.warnings)


def test_a_test_block_that_repeats_the_training_movie_is_warned_of():
    block = memorable(follows=0, frames=100).blocks["test"]
    halves = {"train": block.spikes[:10], "test": block.spikes[10:]}
    data = Recording({name: block.with_spikes(x) for name, x in halves.items()}, 0.02)
    warnings = small.train("linear_decoder", data, **WINDOWS).warnings
    assert any("shows the training block's movie" in x for x in warnings)


def test_a_pair_stored_without_a_main_readout_is_scored_on_unseen_stimuli():
    data = memorable(follows=0)
    new = small.train("linear_decoder", data, **WINDOWS)
    layout = asdict(new.model.layout)
    del layout["general"]
    old, state = type(new.model)(asdict(new.model.settings), layout), new.model.state_dict()
    old.load_state_dict(
        {name: state[name][1:] for name in ("weights", "bias", "ridges")}
        | {"prior": state["pair_prior"]}
    )
    results = old.evaluate(data, 0)
    assert results.numbers()["test/r2"] == pytest.approx(new.metrics["intact/r2"])
    assert results.numbers()["intact_unseen/r2"] == pytest.approx(new.metrics["intact_unseen/r2"])
    assert any("memorised" in x for x in results.warnings)


def test_the_shipped_weights_decode_bar_movies_that_they_never_saw(real_data):
    real_data("rat_bars")
    blocks = retinazoo.load_data("rat_bars").blocks
    linear, logistic = (retinazoo.load(f"{x}_decoder.rat_bars") for x in ("linear", "logistic"))
    prior = blocks["train"].stimulus.mean(axis=(0, 1))

    def decoded_and_shown(model, frames_per_window):
        decoded = model.decode(blocks["test"].spikes)
        shown = blocks["test"].stimulus[:, frames_per_window // 2 :: frames_per_window]
        return decoded, np.broadcast_to(shown[:, : decoded.shape[1]], decoded.shape)

    decoded, shown = decoded_and_shown(linear, 2)
    pixels = [x.reshape(-1, 31) for x in (shown, decoded)]
    assert 1 - np.mean((pixels[0] - pixels[1]) ** 2) / pixels[0].var(axis=0).mean() > 0.175
    decoded, shown = decoded_and_shown(logistic, 3)
    losses = [
        log_loss(shown.ravel(), np.broadcast_to(x, shown.shape).ravel()) for x in (prior, decoded)
    ]
    assert (losses[0] - losses[1]) / np.log(2) > 0.105
    assert np.mean((decoded > 0.5) == shown) > 0.868 > 0.858 > np.mean((prior > 0.5) == shown)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "score", "expected"),
    [
        ("linear_decoder", "r2", [0.184, 0.162, 0.274, 0.068, 0.017]),
        ("logistic_decoder", "information_bits", [0.112, 0.107, 0.160, -0.039, 0.014]),
    ],
)
def test_the_figures_for_rat_bars(name, score, expected, real_data):
    real_data("rat_bars")
    metrics = small.with_defaults(name, "rat_bars").metrics
    cases = "test", "validation", "intact", "intact_unseen", "synergy"
    assert [metrics[f"{x}/{score}"] for x in cases] == pytest.approx(expected, abs=0.006)
    assert metrics[f"synergy/{score}"] > 2 * metrics[f"synergy/{score}_error"]


@pytest.mark.slow
def test_the_figures_for_the_salamander_movie(real_data):
    (path,) = real_data("salamander_160").glob("*.mat")
    data = Recording.from_arrays(loadmat(path)["bint"][:, :, :250].swapaxes(1, 2), 0.02)
    settings = {"model.duration": 0.1, "model.window": 0.1, "model.ridge": 1}
    metrics = small.with_defaults("logistic_decoder", data, **settings).metrics
    assert metrics["chance/accuracy"] == pytest.approx(1 / 50)
    assert metrics["test/accuracy"] > 0.66 and metrics["test/information_bits"] > 4.15
    assert metrics["synergy/information_bits"] == pytest.approx(-0.04, abs=0.015)


@pytest.mark.slow
def test_the_figures_for_flashed_images(flashed_images):
    data = flashed_images(0.005)
    metrics = small.with_defaults("logistic_decoder", data).metrics
    assert metrics["chance/accuracy"] == pytest.approx(1 / 60)
    assert metrics["test/accuracy"] > 0.95 and metrics["test/information_bits"] > 5.65
    assert abs(metrics["synergy/information_bits"]) < 2 * metrics["synergy/information_bits_error"]
