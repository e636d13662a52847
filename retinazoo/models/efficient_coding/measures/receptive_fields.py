"""Measures of linear kernels, which are (neuron, latency, height, width, cone).

Latency 0 is the present frame. Positions are (x, y) in pixels, with y down, as in an image.
Directions are in degrees, counter-clockwise from rightward as seen on the screen.
"""

import numpy as np
from jaxtyping import Float

Kernels = Float[np.ndarray, "neuron latency height width cone"]
Centres = Float[np.ndarray, "neuron 2"]
GratingResponses = Float[np.ndarray, "neuron frequency direction"]

CELL_TYPES = ("achromatic", "s_opponent", "lm_opponent", "other")
DIRECTIONS = np.arange(0.0, 360.0, 15.0)
_SPATIAL_FREQUENCIES = np.arange(1, 12) / 24  # cycles per pixel
_TEMPORAL_FREQUENCIES = np.arange(1, 8) / 16  # cycles per frame
_LEAST_WEIGHT = 0.15


def _offsets(shape: tuple[int, ...], centres: np.ndarray) -> Float[np.ndarray, "... height width"]:
    """Each pixel's distance from each centre."""
    y, x = np.indices(shape)
    return np.hypot(x - centres[..., 0, None, None], y - centres[..., 1, None, None])


def strongest_frames(kernels: Kernels) -> Float[np.ndarray, "neuron height width cone"]:
    return kernels[np.arange(len(kernels)), latency_energy(kernels).argmax(axis=1)]


def latency_energy(kernels: Kernels) -> Float[np.ndarray, "neuron latency"]:
    return (kernels**2).sum(axis=(2, 3, 4))


def spatial_profiles(frames: np.ndarray) -> Float[np.ndarray, "neuron height width"]:
    """The main spatial pattern of each (height, width, cone) frame, with a positive peak."""
    flat = frames.reshape(len(frames), -1, frames.shape[3])
    main = np.linalg.svd(flat, full_matrices=False)[0][:, :, 0]
    peak = np.take_along_axis(main, np.abs(main).argmax(axis=1)[:, None], axis=1)
    return (main / peak).reshape(frames.shape[:3])


def measure_centres(kernels: Kernels) -> Float[np.ndarray, "neuron latency 2"]:
    """The centroid of each frame's peak: pixels near it, by how far they exceed a tenth of it."""
    profiles = spatial_profiles(kernels.reshape(-1, *kernels.shape[2:]))
    y, x = np.indices(profiles.shape[1:])
    peaks = np.stack([x.ravel(), y.ravel()], axis=1)[profiles.reshape(len(profiles), -1).argmax(1)]
    weights = (profiles - 0.1).clip(0) * (_offsets(x.shape, peaks) <= max(2, kernels.shape[2] / 4))
    centres = np.stack([(weights * axis).sum(axis=(1, 2)) for axis in (x, y)], axis=1)
    return (centres / weights.sum(axis=(1, 2))[:, None]).reshape(*kernels.shape[:2], 2)


def cone_weights(kernels: Kernels, centres: Centres) -> Float[np.ndarray, "neuron cone"]:
    """Each cone's weight within about a pixel of the centre. Their magnitudes sum to one."""
    window = np.exp(-(_offsets(kernels.shape[2:4], centres) ** 2) / (2 * 0.7**2))
    weights = (strongest_frames(kernels) * window[..., None]).sum(axis=(1, 2))
    return weights / np.maximum(np.abs(weights).sum(axis=1, keepdims=True), 1e-12)


def classify(weights: Float[np.ndarray, "neuron cone"]) -> tuple[np.ndarray, np.ndarray]:
    """Each neuron's entry of `CELL_TYPES`, and whether it is ON for its leading cone.

    Opponent inputs have opposite signs and at least 15% of the weight each. The leading cone is L
    for L-M cells, L + M for achromatic cells, and S for the rest.

    >>> classify(np.array([[-0.4, -0.4, -0.2], [-0.2, -0.2, 0.6]]))
    (array(['achromatic', 's_opponent'], dtype='<U11'), array([False,  True]))
    """
    if weights.shape[1] == 1:
        return np.full(len(weights), CELL_TYPES[0]), weights[:, 0] > 0
    long, middle, short = weights.T

    def opposed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a * b < 0) & (np.minimum(np.abs(a), np.abs(b)) >= _LEAST_WEIGHT)

    rules = [opposed(long, middle), opposed(short, long + middle), np.abs(long + middle) >= 0.4]
    types = np.select(rules, ["lm_opponent", "s_opponent", "achromatic"], "other")
    return types, np.select(rules, [long, short, long + middle], short) > 0


def radial_profiles(
    kernels: Kernels, centres: Centres
) -> tuple[Float[np.ndarray, "neuron pixel"], Float[np.ndarray, "neuron pixel"]]:
    """Each pixel's distance from the centre, and its weight, with the peak as 1."""
    profiles = spatial_profiles(strongest_frames(kernels))
    distances = _offsets(profiles.shape[1:], centres)
    return distances.reshape(len(kernels), -1), profiles.reshape(len(kernels), -1)


def is_centre_surround(kernels: Kernels, centres: Centres) -> np.ndarray:
    """Whether a kernel is round, with a surround of at least a fifth of its centre's weight.

    Round means that a function of distance alone explains 60% of its energy.
    """
    found = []
    for distances, weights in zip(*radial_profiles(kernels, centres), strict=True):
        rings = (distances + 0.5).astype(int)
        totals = np.bincount(rings, weights)
        radial = (totals**2 / np.bincount(rings).clip(1)).sum() / (weights**2).sum()
        found.append(radial >= 0.6 and -totals[totals < 0].sum() >= 0.2 * totals[totals > 0].sum())
    return np.array(found)


def grating_responses(kernels: Kernels) -> GratingResponses:
    """Response amplitude to gratings of many frequencies that drift in each of `DIRECTIONS`.

    It is the amplitude before the rectifier, whose threshold would exaggerate any preference.
    """
    neurons, latencies, height, width, _ = kernels.shape
    y, x = np.indices((height, width))
    angles = np.radians(DIRECTIONS)[:, None, None]
    along = x * np.cos(angles) - y * np.sin(angles)
    space = np.exp(2j * np.pi * _SPATIAL_FREQUENCIES[:, None, None, None] * along)
    time = np.exp(2j * np.pi * _TEMPORAL_FREQUENCIES[:, None] * np.arange(latencies))
    responses = np.einsum("nlyxc,sdyx,tl->nstdc", kernels, space, time, optimize=True)
    return np.linalg.norm(responses, axis=4).reshape(neurons, -1, len(DIRECTIONS))


def direction_tuning(responses: GratingResponses) -> Float[np.ndarray, "neuron direction"]:
    """The responses at each neuron's best spatial and temporal frequency."""
    return responses[np.arange(len(responses)), responses.max(axis=2).argmax(axis=1)]


def direction_index(tuning: np.ndarray) -> Float[np.ndarray, " neuron"]:
    """(best - opposite) / (best + opposite)"""
    rows, peak = np.arange(len(tuning)), tuning.argmax(axis=1)
    best = tuning[rows, peak]
    opposite = tuning[rows, peak - len(DIRECTIONS) // 2]
    return (best - opposite) / np.maximum(best + opposite, 1e-12)


def preferred_direction(responses: GratingResponses) -> Float[np.ndarray, " neuron"]:
    """The vector sum of squared responses over all gratings.

    The single best grating would mislead. A grating shows only the motion across its bars, so a
    kernel that follows a moving spot likes oblique gratings as much as the one that faces it.
    """
    pull = (responses**2).sum(axis=1) @ np.exp(1j * np.radians(DIRECTIONS))
    return np.degrees(np.angle(pull)) % 360


def centre_shift(
    centres: Float[np.ndarray, "neuron latency 2"], energy: Float[np.ndarray, "neuron latency"]
) -> tuple[np.ndarray, np.ndarray]:
    """The speed (pixels per frame) and direction at which the centre moves as time runs forward.

    Latencies count by their energy, and a kernel with nearly all of it at one latency gets zero.
    """
    weights = energy / energy.sum(axis=1, keepdims=True)
    time = -np.arange(weights.shape[1])
    time = time - (weights * time).sum(axis=1, keepdims=True)
    spread = (weights * time**2).sum(axis=1, keepdims=True)
    velocity = np.einsum("nl,nlk->nk", weights * time, centres) / np.maximum(spread, 1e-12)
    velocity *= weights.max(axis=1, keepdims=True) < 0.9
    return np.hypot(*velocity.T), np.degrees(np.arctan2(-velocity[:, 1], velocity[:, 0])) % 360
