import numpy as np
import pytest
from scipy import ndimage

from retinazoo.models.spiking.bases import laplacian


def test_the_laplacian_equals_scipy():
    image = np.random.default_rng(0).random((4, 6))
    assert laplacian(4, 6) @ image.ravel() == pytest.approx(ndimage.laplace(image).ravel())
