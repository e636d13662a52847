"""Generated stimuli, as (frame, height, width) with 1 for white and 0 for black."""

import numpy as np
from scipy.signal import lfilter


def checkerboard(frames: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Binary white noise."""
    return rng.integers(0, 2, (frames, size, size), dtype=np.uint8)


def moving_bars(frames: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """A horizontal and a vertical black bar on grey, each in its own smooth random motion."""
    settle = 100
    noise = rng.standard_normal((2, frames + settle))
    motion = lfilter([1.0], [1.0, -1.6, 0.68], noise)[:, settle:] / 4.5  # SD near 1
    centres = (size - 1) / 2 + motion * size / 3.5
    half_width = size / 12
    cover = np.clip(half_width + 0.5 - np.abs(np.arange(size) - centres[..., None]), 0, 1)
    return (0.5 * (1 - cover[0][:, :, None]) * (1 - cover[1][:, None, :])).astype(np.float32)
