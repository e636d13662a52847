import numpy as np
import pytest

from retinazoo import Recording, RetinazooError
from retinazoo.data.leaks import leak_warnings
from retinazoo.data.repeated_frames import find_stretches, frame_codes
from retinazoo.data.splits import split_recording
from retinazoo.datasets.simulated import stimuli
from tests.data.frozen_protocol import FRAME, FROZEN, RUNNING, SETTLING, gaussian, protocol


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
