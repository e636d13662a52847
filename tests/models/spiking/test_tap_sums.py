"""The compiled sums, against PyTorch's own convolutions."""

import numpy as np
import pytest
import torch
from torch.nn import functional

from retinazoo.models.spiking.encoders.subunit_sums import plain_subunit_sums, subunit_sums
from retinazoo.models.spiking.encoders.tap_sums import Taps, plain_tap_sums, tap_sums


def leaves(*shapes):
    generator = torch.Generator().manual_seed(0)
    options = {"generator": generator, "dtype": torch.float64, "requires_grad": True}
    return [torch.randn(shape, **options) for shape in shapes]


def assert_same_with_gradients(found, expected, inputs):
    torch.testing.assert_close(found, expected)
    signal = torch.randn_like(expected)
    gradients = (
        torch.autograd.grad(x, inputs, signal, retain_graph=True) for x in (found, expected)
    )
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("count", [1, 5, 13])
def test_tap_sums_equal_the_plain_form(count):
    rng = np.random.default_rng(0)
    source, weights = leaves((3, 200), (4, count))
    taps = Taps(rng.integers(0, 100, 9), rng.integers(0, 60, count), rng.integers(0, 4, 9), 37)
    expected = plain_tap_sums(source, weights, taps)
    assert_same_with_gradients(tap_sums(source, weights, taps), expected, [source, weights])


def test_a_window_outside_its_source_is_refused():
    source, weights = leaves((1, 20), (1, 2))
    for start in -1, 15:
        with pytest.raises(IndexError):
            tap_sums(source, weights, Taps(np.array([start]), np.arange(2), np.zeros(1), 5))


@pytest.mark.parametrize(
    ("shape", "kernel", "window", "times"),
    [
        ((30, 41), (5, 5), (7, 9), 45),
        ((9, 8), (4, 2), (9, 8), 700),
        ((31, 1), (5, 1), (9, 1), 7),
        ((1, 1), (1, 1), (1, 1), 20),
    ],
)
def test_subunit_sums_equal_a_three_dimensional_convolution(shape, kernel, window, times):
    weights = courses, kernels, thresholds, maps = leaves((3, 7), (3, *kernel), (3,), (4, *window))
    frames = torch.randn(2, *shape, times, dtype=torch.float64)
    room = np.array(shape) - window
    corners = np.array([[0, 0], room, room // 2, room // 3])
    down, across = kernel[0] - 1, kernel[1] - 1
    sides = 0, 0, across // 2, across - across // 2, down // 2, down - down // 2
    filters = kernels[:, None, :, :, None] * courses.flip(1)[:, None, None, None]
    outputs = functional.conv3d(functional.pad(frames, sides)[:, None], filters, -thresholds).relu()
    windows = [outputs[:, :, y : y + window[0], x : x + window[1]] for y, x in corners]
    expected = torch.einsum("nbcyxt,nyx->bnct", torch.stack(windows), maps)
    for form in subunit_sums, plain_subunit_sums:
        assert_same_with_gradients(form(frames, *weights, corners), expected, weights)
