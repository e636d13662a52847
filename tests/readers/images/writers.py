"""Writes images and videos with other libraries than those that read them."""

import numpy as np
import png

RNG = np.random.default_rng(0)
MOVIE = RNG.integers(0, 256, (40, 16, 24), dtype=np.uint8)


def write_png(path, pixels):
    mode = ["L", "LA", "RGB", "RGBA"][pixels.shape[2] - 1] + f";{8 * pixels.itemsize}"
    png.from_array(pixels.reshape(len(pixels), -1).tolist(), mode).save(path)
