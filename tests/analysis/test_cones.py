import numpy as np
import pytest
from skimage.color import rgb2xyz

from retinazoo.analysis import cones


def test_cone_responses_follow_luminance_and_adapt_to_the_median():
    image = np.random.default_rng(0).random((21, 21, 3))
    linear = cones.srgb_to_linear(image)[None]
    luminance = rgb2xyz(image)[:, :, 1]
    expected = 1 - np.exp(-np.log(2) * luminance / np.median(luminance))
    assert cones.cone_responses(linear, False)[0, :, :, 0] == pytest.approx(expected, abs=1e-3)
    assert np.median(cones.cone_responses(linear, True), axis=(0, 1, 2)) == pytest.approx(0.5)
    red, green, blue = cones.cone_responses(0.1 + np.eye(3).reshape(1, 1, 3, 3), True)[0, 0]
    assert red[0] > red[1] > red[2] - 0.1
    assert (green[1] > green[0], blue.argmax()) == (True, 2)
