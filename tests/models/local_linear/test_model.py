import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from retinazoo.data.provenance import Provenance
from retinazoo.models.local_linear.logistic_regression import logistic_regressions
from retinazoo.rig import sensitivity
from retinazoo.rig.bar_motion import Oscillator, perturbation_shapes
from retinazoo.rig.trials import Trials
from tests import small

SHAPES = perturbation_shapes(np.random.default_rng(0))


def planted(strength):
    """Trials of an exact local model, its Fisher matrix, and its probabilities."""
    rng, lags = np.random.default_rng(1), np.arange(30)[:, None, None] - np.arange(16)
    filters = (
        strength
        * rng.standard_normal((30, 20, 1))
        * np.sin(lags / 1.5)
        * np.exp(-lags.clip(0) / 4)
        * (lags > 0)
    )
    rest = rng.normal(-2.5, 1.5, (30, 20))
    shape = np.repeat([*range(16), -1, -1], 300)
    perturbations = (
        (shape >= 0)[:, None] * rng.choice([10, 20, 40, 60], (len(shape), 1)) * SHAPES[shape]
    )

    def chances(x):
        return expit(rest + np.einsum("bcf,...f->...bc", filters, x))

    spikes = np.pad(
        rng.random((len(shape), 30, 20)) < chances(perturbations), ((0, 0), (15, 0), (0, 0))
    )
    trials = Trials(
        spikes.astype(np.uint8),
        np.pad(perturbations, ((0, 0), (15, 14))),
        0 * shape,
        shape,
        Provenance("planted"),
    )
    return (
        trials,
        np.einsum("bcf,bc,bcg->fg", filters, expit(rest) * expit(-rest), filters),
        chances,
    )


@pytest.fixture(scope="module")
def recovered(tmp_path_factory):
    trials, fisher, chances = planted(0.006)
    folder = tmp_path_factory.mktemp("planted")
    return (
        small.train("local_linear", trials, output_dir=folder, **{"model.smoothness": None}),
        trials,
        fisher,
        chances,
    )


def test_a_planted_fisher_matrix_is_recovered(recovered):
    run, _, fisher, _ = recovered
    found, expected = (SHAPES @ x @ SHAPES.T for x in (run.model.fisher_matrix[0], fisher))
    assert np.linalg.norm(found - expected) < 0.15 * np.linalg.norm(expected)
    assert run.metrics["test/psth_change_r"] == pytest.approx(
        run.metrics["test/psth_change_ceiling"], rel=0.25
    )


def test_d_prime_predicts_simulated_discrimination(recovered):
    run, _, _, chances = recovered
    rng = np.random.default_rng(0)
    for shape in 0, 1, 10:
        perturbation = 1.3 * SHAPES[shape] / run.model.d_prime(SHAPES[shape])
        perturbed, plain = chances(perturbation).ravel(), chances(np.zeros(16)).ravel()
        axis = (perturbed - plain) / (plain * (1 - plain))
        projections = [(rng.random((3000, 600)) < p) @ axis for p in (perturbed, plain)]
        assert sensitivity.exceeds(*projections).mean() == pytest.approx(
            sensitivity.discrimination_at(1.3), abs=0.03
        )


def test_a_blind_retina_has_a_sensitivity_near_zero_only_thanks_to_cross_fitting(recovered):
    model = small.train("local_linear", planted(0)[0], **{"model.smoothness": 1}).model
    filters, rates = model.filters[0], model.predict(np.zeros(16))
    naive = sensitivity.d_prime(
        np.einsum("bcf,bc,bcg->fg", filters, rates * (1 - rates), filters), SHAPES
    ).mean()
    assert model.d_prime(SHAPES).mean() < min(
        naive / 3, recovered[0].model.d_prime(SHAPES).mean() / 6
    )


def test_the_bayesian_decoder_maximises_the_posterior(recovered):
    run, trials, _, _ = recovered
    fired, root = (
        trials.spikes[5, 15:],
        np.linalg.cholesky(Oscillator(9.4, 0.05, 73).covariance(16, 0.02, False)),
    )
    rest, filters = run.model.predict(np.zeros(16)), run.model.filters[0]

    def loss(z):
        logits = np.log(rest / (1 - rest)) + filters @ (root @ z)
        return (np.logaddexp(0, logits) - fired * logits).sum() + z @ z / 2

    assert run.model.decode(trials.spikes[5]) == pytest.approx(
        root @ minimize(loss, np.zeros(16)).x, abs=0.1
    )


def test_batched_logistic_regressions_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 4))
    y = rng.random((5, 300)) < expit(2 * rng.standard_normal((5, 4)) @ x.T)
    arguments = x, y * 1.0, np.ones(300), np.zeros((1, 1)), 2 * np.eye(4)
    weights, converged = logistic_regressions(*map(torch.tensor, arguments))
    expected = [
        LogisticRegression(C=0.5, fit_intercept=False, tol=1e-10).fit(x, one).coef_[0] for one in y
    ]
    assert converged and weights.numpy() == pytest.approx(np.array(expected), abs=1e-3)
