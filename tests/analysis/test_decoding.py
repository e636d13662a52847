import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression, Ridge

from retinazoo.analysis.decoding import Regression


def test_regressions_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.poisson(rng.random(6) * 3, (500, 6)).astype(float)
    y = x @ rng.standard_normal((6, 3)) + 2 * rng.standard_normal((500, 3))
    y -= y.mean(axis=0)

    def ours(targets):
        pairs = list(
            zip(torch.tensor(x).split(128), torch.tensor(targets * 1.0).split(128), strict=True)
        )
        return Regression(pairs.__iter__)

    (weights, bias), ridge = ours(y).linear(30), Ridge(30).fit(x, y)
    assert (x @ weights.numpy() + bias.numpy()) == pytest.approx(ridge.predict(x))
    peer = LogisticRegression(C=1 / 5, tol=1e-10, max_iter=5000)
    (weights, bias), converged = ours(y > 0).logistic(5, classes=False)
    assert converged and weights[:, 1].numpy() == pytest.approx(
        peer.fit(x, y[:, 1] > 0).coef_[0], abs=2e-3
    )
    (weights, bias), _ = ours(np.eye(3)[y.argmax(axis=1)]).logistic(5, classes=True)
    expected = peer.fit(x, y.argmax(axis=1)).predict_proba(x)
    assert (torch.tensor(x) @ weights + bias).softmax(dim=1).numpy() == pytest.approx(
        expected, abs=2e-3
    )
