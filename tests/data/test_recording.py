import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from retinazoo import Block, Recording, RetinazooError
from retinazoo.data.splits import split_recording


def test_blocks_must_hold_the_same_cells():
    with pytest.raises(RetinazooError, match="train has 3, test has 4"):
        Recording({"train": Block(np.ones((1, 9, 3))), "test": Block(np.ones((1, 9, 4)))}, 0.01)


@settings(deadline=None, derandomize=True, database=None)
@given(st.integers(1, 25), st.integers(200, 400), st.booleans(), st.booleans())
def test_no_bin_is_in_two_parts(trials, bins, repeated, own_test):
    def block():
        stimulus = np.random.default_rng(0).random((1 if repeated else trials, bins, 1, 1))
        return Block(np.ones((trials, bins, 1)), stimulus, 0.01)

    blocks = {"train": block(), **({"test": block()} if own_test else {})}
    split = split_recording(Recording(blocks, 0.01), validation=0.1, test=0.2, skip=0.3)

    def scored(part):
        return {(id(part.block), i, t) for i in part.trials for t in range(part.start, part.stop)}

    parts = [scored(part) for part in (split.train, split.validation, split.test)]
    assert len(set.union(*parts)) == sum(map(len, parts)) == len(blocks) * trials * (bins - 30)
    assert (split.repeats is not None) == (repeated and trials > 1)
    if split.repeats:
        assert not scored(split.repeats) & (parts[1] | parts[2])
