"""Running noise with frozen stretches, and spikes that tell which frame they fell in."""

import numpy as np

FRAME = 0.02
RUNNING, FROZEN, SETTLING = 300, 125, 25


def protocol(draw, cycles=5, tail=0):
    """Whole cycles, and `tail` frames of the next."""
    frozen = draw(FROZEN)
    stretches = [x for _ in range(cycles + 1) for x in (draw(RUNNING), frozen)]
    return np.concatenate(stretches)[: cycles * (RUNNING + FROZEN) + tail]


def gaussian(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return lambda frames: rng.standard_normal((frames, *shape))
