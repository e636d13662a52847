from pathlib import Path

import numpy as np
import pytest

import retinazoo
from retinazoo import Recording, RetinazooError
from retinazoo.data import lazy_movie
from retinazoo.data.leaks import leak_warnings
from retinazoo.data.recurrence import find_stretches, frame_codes
from retinazoo.data.splits import split_recording
from retinazoo.datasets.simulated import stimuli

FRAME = 0.02
RUNNING, FROZEN, SETTLING = 300, 125, 25


def read(path, **settings):
    return retinazoo.load_data("file", path=path, **settings)


def protocol(draw, cycles=5, tail=0):
    """Whole cycles, and `tail` frames of the next."""
    frozen = draw(FROZEN)
    stretches = [x for _ in range(cycles + 1) for x in (draw(RUNNING), frozen)]
    return np.concatenate(stretches)[: cycles * (RUNNING + FROZEN) + tail]


def gaussian(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return lambda frames: rng.standard_normal((frames, *shape))


def stamped(stimulus, ratio=1):
    """A recording whose two counts spell each bin's number."""
    bins = np.arange(int(len(stimulus) * ratio))
    return Recording.from_arrays(
        np.stack(divmod(bins, 200), 1)[None], FRAME / ratio, stimulus, FRAME
    )


def stamps(block):
    return block.spikes.astype(int) @ [200, 1]


def found_in(stimulus):
    return find_stretches(frame_codes(stimulus.reshape(1, len(stimulus), 1, -1))[0])


def leaks(recording):
    return leak_warnings(split_recording(recording, 0.1, 0.2, 0.3))


@pytest.mark.parametrize("lengths", [(), (RUNNING, FROZEN)])
@pytest.mark.parametrize("ratio", [1, 4, 2.37, 0.6])
@pytest.mark.parametrize("tail", [0, 100, RUNNING + 10, RUNNING + 100])
def test_blocks_get_their_own_frames_and_bins(lengths, ratio, tail):
    stimulus = protocol(gaussian(2, 3), tail=tail)
    divided = stamped(stimulus, ratio).split_frozen(*lengths)
    starts = np.arange(6) * (RUNNING + FROZEN)
    for name, firsts, length in [
        ("train", starts[: 5 + (tail >= RUNNING)], RUNNING),
        ("repeats", starts[:5] + RUNNING + SETTLING, 50),
        ("test", starts[:5] + RUNNING + SETTLING + 50, 50),
    ]:
        block = divided.blocks[name]
        truth = stimulus[firsts[:, None] + np.arange(length)]
        np.testing.assert_array_equal(np.broadcast_to(block.stimulus, truth.shape), truth)
        assert block.repeated == (name != "train")
        exact = firsts[:, None] * ratio + np.arange(int(length * ratio))
        assert np.abs(stamps(block) - exact)[:, :-1].max() <= 0.5 + 1e-9
    assert (f"{tail % RUNNING} frames (" in divided.warnings[0]) == bool(tail)
    assert not leaks(divided)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("hold", [1, 3])
def test_two_valued_flicker_is_divided_to_within_a_few_frames(seed, hold):
    rng = np.random.default_rng(seed)
    flicker = protocol(lambda n: rng.integers(0, 2, n), cycles=8, tail=seed * 20).repeat(hold)
    found = found_in(flicker)
    truth = hold * (RUNNING + (RUNNING + FROZEN) * np.arange(8))
    assert np.abs(found.repeats[:, 0] - truth).max() <= 2 * hold
    assert np.abs(found.repeats[:, -1] + 1 - truth - hold * FROZEN).max() <= 2 * hold
    assert (flicker[found.repeats] == flicker[found.repeats[0]]).all()
    assert not leaks(stamped(flicker).split_frozen())


def unfrozen(name, rng):
    noise = rng.random((20, 200, 4))
    sweeps = np.concatenate([np.eye(12)[::way] * shade for way in (1, -1) for shade in (1, 2, 3)])
    return {
        "blank": lambda: np.zeros(5000),
        "binary flicker": lambda: rng.integers(0, 2, 200_000),
        "held binary flicker": lambda: rng.integers(0, 2, 5000).repeat(8),
        "sparse flicker": lambda: rng.random(100_000) < 0.02,
        "held frames": lambda: noise[0].repeat(rng.integers(1, 200, 200), axis=0),
        "steps": lambda: np.tile([0, 1], 100).repeat(60),
        "flashes": lambda: np.column_stack([rng.random(300), np.zeros(300)]).ravel().repeat(15),
        "noise and blanks": lambda: np.hstack([noise, np.zeros((20, 100, 4))]).reshape(-1, 4),
        "noise and reversals": lambda: np.hstack([noise[..., 0], [[0, 1] * 50] * 20]).ravel(),
        "one sweep": lambda: np.tile(np.eye(100), (30, 1)),
        "shuffled sweeps": lambda: sweeps.reshape(6, 12, 12)[rng.integers(0, 6, 60)].reshape(
            -1, 12
        ),
        "wandering bar": lambda: np.eye(31)[rng.integers(-1, 2, 50_000).cumsum() % 31],
        "smooth bars": lambda: stimuli.moving_bars(5000, 10, rng),
    }[name]()


@pytest.mark.parametrize(
    "name",
    [
        "blank",
        "binary flicker",
        "held binary flicker",
        "sparse flicker",
        "held frames",
        "steps",
        "flashes",
        "noise and blanks",
        "noise and reversals",
        "one sweep",
        "shuffled sweeps",
        "wandering bar",
        "smooth bars",
    ],
)
def test_other_stimuli_raise_no_false_alarm(name):
    for seed in range(5):
        assert found_in(unfrozen(name, np.random.default_rng(seed))) is None


def test_frozen_stretches_may_come_first_or_be_cut_at_the_start():
    stimulus = protocol(gaussian())
    first = stamped(stimulus[RUNNING:])
    given = first.split_frozen(RUNNING, FROZEN, frozen_first=True)
    assert given.fingerprint() == first.split_frozen().fingerprint()
    assert stamps(given.blocks["train"])[:, 0].tolist() == [125, 550, 975, 1400]
    for lost in 40, 110:
        late = stamped(stimulus[RUNNING + lost :]).split_frozen()
        np.testing.assert_array_equal(late.blocks["train"].stimulus, given.blocks["train"].stimulus)
        assert len(late.blocks["test"].spikes) == 4


@pytest.mark.parametrize("stray", [np.s_[300:400], np.s_[340:425]])
def test_a_showing_that_was_broken_off_is_left_out(stray):
    stimulus = protocol(gaussian())
    stimulus = np.concatenate(
        [stimulus, gaussian(seed=1)(100), stimulus[stray], gaussian(seed=2)(99)]
    )
    divided = stamped(stimulus).split_frozen()
    assert divided.fingerprint() == stamped(stimulus[:2125]).split_frozen().fingerprint()


def test_trials_that_each_hold_a_cycle_are_divided():
    whole = stamped(protocol(gaussian(1, 2)))
    movies = whole.blocks["train"].stimulus.reshape(5, -1, 1, 2)
    by_trial = Recording.from_arrays(whole.spikes.reshape(5, -1, 2), FRAME, movies, FRAME)
    assert by_trial.split_frozen().fingerprint() == whole.split_frozen().fingerprint()


def test_frames_that_were_held_in_a_saved_stimulus_do_not_hide_the_stretches():
    stimulus = protocol(gaussian())
    holds = np.ones(len(stimulus), int)
    holds[[500, 820]] = 2, 4  # in the second running stretch, and the second test stretch
    divided = stamped(stimulus.repeat(holds)).split_frozen()
    np.testing.assert_array_equal(divided.blocks["test"].stimulus.ravel(), stimulus[375:425])
    assert stamps(divided.blocks["test"])[1].tolist() == [*range(801, 822), *range(825, 854)]
    assert "cut from 1 of them" in divided.warnings[0]


def test_all_of_the_frozen_stretch_can_go_to_the_test():
    divided = stamped(protocol(gaussian())).split_frozen(test_share=1)
    assert list(divided.blocks) == ["train", "test"]
    assert stamps(divided.blocks["test"])[0].tolist() == list(range(325, 425))


def test_wrong_requests_are_explained():
    whole = stamped(protocol(gaussian()))
    for call, words in [
        (lambda: whole.split_frozen(299, 126), "repeats 125 frames, first after 300"),
        (lambda: whole.split_frozen(3000, 125), "fewer than two cycles"),
        (lambda: whole.split_frozen(300), "Give both"),
        (lambda: whole.split_frozen(test_share=0), "test_share must be above 0"),
        (lambda: whole.split_frozen().split_frozen(), "one block"),
        (lambda: stamped(gaussian()(2000)).split_frozen(), "No frozen stretches"),
    ]:
        with pytest.raises(RetinazooError, match=words):
            call()


def test_a_leak_is_measured():
    # The test part is the last 422 frames, of which 125 are frozen.
    assert leaks(stamped(protocol(gaussian())))[0].startswith("30% of the test frames")
    rng = np.random.default_rng(0)
    assert leaks(stamped(protocol(lambda n: rng.integers(0, 2, n))))
    for name in "binary flicker", "held frames", "noise and blanks", "flashes", "smooth bars":
        assert not leaks(stamped(unfrozen(name, rng))), name


def test_a_file_is_divided_unless_that_is_turned_off(monkeypatch):
    monkeypatch.setattr(lazy_movie, "_WORTH_KEEPING", 0)
    stimulus = protocol(gaussian(40, 30))  # large enough to stay on disk
    np.save("movie.npy", stimulus)
    np.savez("x.npz", spikes=np.ones((1, len(stimulus), 2)), bin_size=FRAME, frame_duration=FRAME)
    found = read("x.npz", stimulus_path="movie.npy")
    assert isinstance(found.blocks["train"].stimulus, lazy_movie.LazyMovie)
    np.testing.assert_array_equal(found.blocks["train"].stimulus[2, :], stimulus[850:1150])
    assert "data.find_frozen=false" in found.warnings[0]
    found.save("x.h5")
    assert read("x.h5").fingerprint() == found.fingerprint()
    whole = read("x.npz", stimulus_path="movie.npy", find_frozen=False)
    assert list(whole.blocks) == ["train"] and not whole.warnings


@pytest.fixture
def text_files():
    """Two-valued flicker with a late frame. Cell 1 fires in every white frame, and 2 never."""
    rng = np.random.default_rng(0)
    stimulus = protocol(lambda n: rng.integers(0, 2, n), cycles=12, tail=100)
    shown = len(stimulus) - 30
    times = 2 + FRAME * (np.arange(shown) + (np.arange(shown) > 830))
    folder = Path("day [1]")
    folder.mkdir()
    np.savetxt(folder / "stimulus.txt", stimulus, "%d")
    np.savetxt(folder / "frames.txt", times, "%.5f")
    np.savetxt(folder / "cell_1.txt", times[stimulus[:shown] == 1] + 0.006, "%.5f")
    (folder / "cell_2.txt").touch()
    (folder / "notes.txt").write_text("a good day")
    return {
        "time_unit": "s",
        "stimulus_path": folder / "stimulus.txt",
        "frame_times_path": folder / "frames.txt",
    }


@pytest.mark.parametrize("lengths", [{}, {"running_frames": RUNNING, "frozen_frames": FROZEN}])
@pytest.mark.parametrize("bin_size", [0.005, 0.003])
def test_a_labs_text_files_are_read_and_divided(text_files, lengths, bin_size):
    found = read("day [1]/cell_*.txt", bin_size=bin_size, **text_files, **lengths)
    assert found.cell_ids == ["cell_1", "cell_2"]
    assert "last 30 frames are taken as never shown" in " ".join(found.warnings)
    for block in found.blocks.values():
        assert len(block.spikes) == 12
        movies = np.broadcast_to(block.stimulus[..., 0, 0], (12, block.stimulus.shape[1]))
        for counts, movie in zip(block.spikes[..., 0], movies, strict=True):
            frames = (np.flatnonzero(counts) + 0.5) * bin_size // FRAME
            assert frames.tolist() == np.flatnonzero(movie).tolist()


def test_the_commands_take_a_pattern(text_files, cli):
    settings = [f"data.{key}={x}" for key, x in text_files.items()] + ["data.bin_size=0.005"]
    code, printed = cli("inspect", "day [1]/cell_[12].txt", *settings)
    assert code == 0 and "cell_1.txt, cell_2.txt" in printed and "test: 12 ×" in printed
    assert cli("convert", "day [1]/cell_?.txt", "x.h5", *settings)[0] == 0
    assert read("x.h5").cell_ids == ["cell_1", "cell_2"]
    assert "in quotes" in cli("inspect", "day [1]/cell_1.txt", "day [1]/cell_2.txt")[1]
    assert "No file matches" in cli("inspect", "day [1]/unit_*.txt")[1]


def test_far_fewer_times_than_frames_need_the_users_word(text_files):
    np.savetxt(text_files["frame_times_path"], 2 + FRAME * np.arange(400))
    with pytest.raises(RetinazooError, match=r"add data.frames=400"):
        read("day [1]/cell_*.txt", bin_size=FRAME, **text_files)
    found = read("day [1]/cell_*.txt", bin_size=FRAME, frames=400, **text_files)
    assert (found.spikes[0, :, 0] == found.blocks["train"].stimulus.ravel()).all()


@pytest.mark.parametrize(
    ("text", "settings", "outcome"),
    [
        ("1\n2\n3\n4\n", {"frame_shape": [1, 2]}, [[[1, 2]], [[3, 4]]]),
        ("1 2\n", {}, [[[1]], [[2]]]),
        ("time;value\n0;0,5\n1;1,5\n", {"stimulus": "value"}, [[[0.5]], [[1.5]]]),
        (
            "1,2,3,4\n5,6,7,8\n",
            {"frame_shape": [2, 2], "pixel_order": "columns"},
            [[[1, 3], [2, 4]], [[5, 7], [6, 8]]],
        ),
        ("time,value\n0,5\n1,7\n", {}, "name it with data.stimulus"),
        ("1\nNaN\n3\n", {}, "line 2 lacks a value"),
        ("#DIV/0!\n2\n3\n", {}, "first value is DIV/0!"),
        ("about 1.5\n2\n3\n", {}, "first value is about 1.5"),
        ("1\n2\n\n4\n", {}, "line 3 holds no number"),
        ("NaN\n2\n3\n", {}, "first value is NaN"),
        ("1\n2\n3\n", {"frame_shape": [1, 2]}, "not whole frames"),
    ],
)
def test_a_stimulus_may_be_text(text, settings, outcome):
    np.savez("x.npz", spikes=np.ones((1, 2, 1)), bin_size=FRAME, frame_duration=FRAME)
    Path("s.txt").write_text(text)
    if isinstance(outcome, str):
        with pytest.raises(RetinazooError, match=outcome):
            read("x.npz", stimulus_path="s.txt", **settings)
    else:
        found = read("x.npz", stimulus_path="s.txt", **settings)
        assert found.blocks["train"].stimulus[0].tolist() == outcome


@pytest.fixture
def flicker(real_data):
    folder = real_data("frozen_flicker")
    return folder, {
        "path": folder / "fullfieldnoise_C*.txt",
        "time_unit": "s",
        "bin_size": 1 / 75,
        "frame_times_path": folder / "frametimes_fullfieldnoise.txt",
    }


def test_frozen_flicker_gives_the_labs_own_spike_triggered_averages(flicker):
    folder, settings = flicker
    found = read(stimulus_path=folder / "stimulus_fullfieldnoise.txt", **settings)
    train = found.blocks["train"]
    assert train.stimulus.shape == (41, 1800, 1, 1) and len(found.blocks["test"].spikes) == 41
    before = np.lib.stride_tricks.sliding_window_view(train.stimulus[..., 0, 0], 45, axis=1)
    counts = train.spikes[:, 44:].astype(float)
    averages = np.einsum("ntc,ntl->cl", counts, before) / counts.sum(axis=(0, 1))[:, None]
    for cell, ours in enumerate(averages, 1):
        theirs = np.loadtxt(folder / f"STA_C{cell}.txt")
        np.testing.assert_allclose(ours / np.linalg.norm(ours), theirs, atol=0.003)


def test_frozen_flicker_is_the_same_from_its_seeds(flicker):
    folder, settings = flicker
    text = read(stimulus_path=folder / "stimulus_fullfieldnoise.txt", **settings)
    seeds = {"noise": "gaussian", "noise_seed": -1000, "frozen_seed": -10000}
    drawn = read(frame_shape=[1, 1], running_frames=1800, frozen_frames=600, **seeds, **settings)
    for name, block in text.blocks.items():
        # The file's values after the 41st cycle are copies of earlier ones.
        np.testing.assert_allclose(drawn.blocks[name].stimulus[:41], block.stimulus, atol=1e-6)
        np.testing.assert_array_equal(drawn.blocks[name].spikes[:41], block.spikes)


@pytest.mark.parametrize(
    "order", ["R" + "F" * 20, "RFFFFF" * 3, "RFF" * 4, "FRRF", "FFFR", "RFRFFFRF"]
)
@pytest.mark.parametrize("shape", [(), (3, 3)])
def test_showings_may_adjoin_and_may_lie_at_the_ends(order, shape):
    draw = gaussian(*shape)
    frozen = draw(FROZEN)
    parts = [frozen if kind == "F" else draw(RUNNING) for kind in order]
    starts = np.cumsum([0, *map(len, parts)])[[*(kind == "F" for kind in order), False]]
    divided = stamped(np.concatenate(parts)).split_frozen()
    assert stamps(divided.blocks["repeats"])[:, 0].tolist() == (starts + SETTLING).tolist()
    assert stamps(divided.blocks["train"]).size == RUNNING * order.count("R")
    assert not leaks(divided)


def test_uneven_running_stretches_are_cut_into_trials_that_keep_most_frames():
    draw, lengths = gaussian(2), (900, 1500, 1200, 2100, 600)
    frozen = draw(FROZEN)
    stimulus = np.concatenate([x for length in lengths for x in (draw(length), frozen)])
    divided = stamped(stimulus).split_frozen()
    assert len(np.unique(stamps(divided.blocks["train"]))) > 0.9 * sum(lengths)
    assert not leaks(divided)


def test_lengths_that_leave_a_showing_in_training_are_refused():
    with pytest.raises(RetinazooError, match=r"would be training data\. The stimulus repeats 125"):
        stamped(protocol(gaussian(), cycles=6)).split_frozen(2 * RUNNING + FROZEN, FROZEN)


def test_the_advice_on_a_leak_works_for_two_frozen_stretches_in_turn():
    draw = gaussian(2)
    frozen = draw(FROZEN), draw(FROZEN)
    whole = stamped(np.concatenate([x for n in range(8) for x in (draw(RUNNING), frozen[n % 2])]))
    assert "split_frozen(running_frames, frozen_frames)" in leaks(whole)[0]
    assert not leaks(whole.split_frozen(2 * RUNNING + FROZEN, FROZEN))
