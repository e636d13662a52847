import numpy as np
import pytest

from retinazoo.models.efficient_coding.measures import receptive_fields as fields

Y, X = np.indices((13, 13))


def blob(x, y, surround=0.25):
    z = (X - x) ** 2 + (Y - y) ** 2
    return np.exp(-z / 2) - surround * np.exp(-z / 8)


def kernel(frames):
    return np.array(frames)[None, :, :, :, None]


def index(kernels):
    return fields.direction_index(fields.direction_tuning(fields.grating_responses(kernels)))[0]


@pytest.mark.parametrize("time_course", [[1, 1, 1, 1], [1, -1, 0.2, 0], [0, 0.3, 1, -0.6]])
def test_a_separable_kernel_has_no_direction(time_course):
    pattern = np.random.default_rng(0).standard_normal((13, 13))
    separable = kernel([weight * pattern for weight in time_course])
    assert index(separable) == pytest.approx(0, abs=1e-9)
    centres, energy = (
        fields.measure_centres(separable + 1e-9 * pattern[..., None]),
        fields.latency_energy(separable),
    )
    assert fields.centre_shift(centres, energy)[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("direction", [0, 30, 45, 90, 180, 270])
def test_a_tilted_kernel_prefers_the_motion_that_it_matches(direction):
    step = np.array([np.cos(np.radians(direction)), -np.sin(np.radians(direction))])
    # At latency l the kernel sees l frames ago, when a moving spot was l steps upstream.
    tilted = kernel([blob(*(6 + (1.5 - latency) * step)) for latency in range(4)])
    assert index(tilted) > 0.7
    preferred = fields.preferred_direction(fields.grating_responses(tilted))
    assert np.cos(np.radians(preferred[0] - direction)) > 0.999
    speed, heading = fields.centre_shift(
        fields.measure_centres(tilted), fields.latency_energy(tilted)
    )
    assert speed[0] == pytest.approx(1, abs=0.05)
    assert np.cos(np.radians(heading[0] - direction)) > 0.999


def test_tuning_equals_the_response_to_a_grating_played_frame_by_frame():
    tilted = kernel([blob(7.5 - latency, 6) for latency in range(4)])

    def amplitude(sign):
        best = 0
        for cycles, rate in np.ndindex(11, 7):
            phases = np.linspace(0, 2 * np.pi, 64)[:, None, None, None]
            time = -np.arange(4)[:, None, None]
            movie = np.cos(
                2 * np.pi * (sign * X * (cycles + 1) / 24 - time * (rate + 1) / 16) + phases
            )
            best = max(best, (movie * tilted[0, ..., 0]).sum(axis=(1, 2, 3)).max())
        return best

    best = fields.grating_responses(tilted)[0].max(axis=0)
    assert best[[0, 12]] == pytest.approx([amplitude(+1), amplitude(-1)], rel=0.01)
    assert amplitude(+1) > 1.2 * amplitude(-1)


def test_planted_colour_kernels_are_located_and_typed():
    weights = np.array([[-1, -1, -0.5], [-0.4, -0.4, 1], [1, -1, 0], [0, 0, -1]])
    kernels = (blob(4.3, 7.6)[None, :, :, None] * weights[:, None, None])[:, None]
    centres = fields.measure_centres(kernels)[:, 0]
    assert centres == pytest.approx(np.tile([4.3, 7.6], (4, 1)), abs=0.1)
    types, on = fields.classify(fields.cone_weights(kernels, centres))
    assert (tuple(types), on.tolist()) == (fields.CELL_TYPES, [False, True, True, False])


def test_only_round_kernels_with_a_surround_are_centre_surround():
    noise = np.random.default_rng(0).standard_normal((13, 13))
    shapes = [blob(6, 6), -blob(5.5, 6.2), blob(6, 6, 0), blob(5, 6, 0) - blob(7, 6, 0), noise]
    kernels = np.concatenate([kernel([shape]) for shape in shapes])
    found = fields.is_centre_surround(kernels, fields.measure_centres(kernels)[:, 0])
    assert found.tolist() == [True, True, False, False, False]
