import numpy as np
import pytest

import retinazoo
from retinazoo.analysis.principal_components import principal_components, standardised


@pytest.mark.parametrize("zscore", ["none", "spectrum", "wavelength"])
def test_principal_components_agree_with_scikit_learn(zscore):
    from sklearn.decomposition import PCA
    from sklearn.preprocessing import scale

    spectra = retinazoo.load_data("underwater", count=200).habitat.spectra.values
    scaled = {"none": spectra, "spectrum": scale(spectra), "wavelength": scale(spectra, axis=1)}
    expected = PCA(3).fit(scaled[zscore].T)
    components, shares = principal_components(standardised(spectra, zscore))
    assert shares[:3] == pytest.approx(expected.explained_variance_ratio_)
    for ours, theirs in zip(components.T, expected.components_, strict=False):
        assert np.abs(ours) == pytest.approx(np.abs(theirs) / np.abs(theirs).max(), abs=1e-6)
        assert ours[np.abs(ours) >= 0.25][0] > 0
