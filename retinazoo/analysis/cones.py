"""From pictures to cone responses."""

import numpy as np
from jaxtyping import Float

# Linear sRGB to XYZ (IEC 61966-2-1), then to the cone fundamentals of Smith & Pokorny (1975).
# Both XYZ are taken as the same, and a camera is not a cone, so the result is an approximation.
_RGB_TO_XYZ = np.array(
    [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
)
_XYZ_TO_LMS = np.array(
    [[0.15514, 0.54312, -0.03286], [-0.15514, 0.45684, 0.03286], [0.0, 0.0, 0.01608]]
)
_RGB_TO_LMS = _XYZ_TO_LMS @ _RGB_TO_XYZ
_WHITE = _RGB_TO_LMS.sum(axis=1)


def srgb_to_linear(values: np.ndarray) -> np.ndarray:
    """Undo the sRGB transfer curve, for values from 0 to 1.

    >>> srgb_to_linear(np.array([0.0, 0.5, 1.0])).round(3)
    array([0.   , 0.214, 1.   ])
    """
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def cone_responses(
    linear: Float[np.ndarray, "frame height width channel"],
    colour: bool,
    mask: np.ndarray | None = None,
) -> Float[np.ndarray, "frame height width cone"]:
    """L, M and S responses to linear RGB, or with `colour` off, one response to luminance.

    The response is 1 - exp(-k × excitation), with k set so that each cone type's median over the
    scene is one half (Doi et al. 2003). `mask` is true on the (height, width) that is scene.
    """
    if linear.shape[3] == 3:
        weights = _RGB_TO_LMS if colour else _RGB_TO_XYZ[1:2]
        linear = linear @ weights.T.astype(linear.dtype)
    scene = linear.reshape(-1, linear.shape[3]) if mask is None else linear[:, mask]
    scene = scene.reshape(-1, linear.shape[3])
    if not scene.size:
        return np.zeros(linear.shape, dtype=np.float32)
    # A scene that is mostly black adapts to a hundredth of its mean, instead of to nothing.
    level = np.maximum(np.median(scene, axis=0), 0.01 * scene.mean(axis=0) + 1e-12)
    return (1 - np.exp2(-linear / level)).astype(np.float32)


def as_picture(responses: Float[np.ndarray, "*shape cone"]) -> Float[np.ndarray, "*shape 3"]:
    """Cone responses as RGB from 0 to 1, for display only."""
    if responses.shape[-1] == 1:
        return responses.repeat(3, axis=-1).clip(0, 1)
    return ((responses * _WHITE) @ np.linalg.inv(_RGB_TO_LMS).T).clip(0, 1)
