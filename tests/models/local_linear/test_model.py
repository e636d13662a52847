import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from retinazoo.data.provenance import Provenance
from retinazoo.models.local_linear.logistic_regression import logistic_regressions
from retinazoo.models.local_linear.model import LocalLinearModel
from retinazoo.models.local_linear.splits import small as slight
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
        naive / 5, recovered[0].model.d_prime(SHAPES).mean() / 6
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


def test_decoding_stands_beside_returning_the_reference(recovered):
    run, trials, _, _ = recovered
    scored = run.model.split(trials).test & slight(trials)
    shown = trials.perturbations[scored]
    assert run.metrics["decoding/reference_rmse"] == pytest.approx(np.sqrt(np.mean(shown**2)))
    decoded = run.model.decode(trials.spikes[scored])
    assert run.metrics["decoding/bayesian_raw_rmse"] == pytest.approx(
        np.sqrt(np.mean((decoded - shown) ** 2)), rel=1e-4
    )
    centred = [(x - x.mean(axis=0)).ravel() for x in (decoded, shown)]
    assert run.metrics["decoding/bayesian_r"] == pytest.approx(np.corrcoef(centred)[0, 1], abs=1e-4)
    assert run.metrics["decoding/bayesian_r"] > 0.2


def test_a_decoder_that_ignores_the_spikes_scores_the_baseline(recovered, monkeypatch):
    run, trials, _, _ = recovered
    monkeypatch.setattr(LocalLinearModel, "decode", lambda _, x, __: np.full((len(x), 16), 64.0))
    results = run.model.evaluate(trials, 0)
    metrics = results.numbers()
    assert metrics["decoding/bayesian_rmse"] == pytest.approx(metrics["decoding/reference_rmse"])
    assert metrics["decoding/bayesian_raw_rmse"] > 64 and "decoding/bayesian_r" in results.omitted
    assert "At no amplitude" in results.verdict[0]


def test_the_example_figures_show_held_out_trials_and_the_planted_truth(recovered):
    run, trials, _, chances = recovered
    plots, test = run.model.evaluate(trials, 0).plots, run.model.split(trials).test
    shape = run.model.d_prime(SHAPES).argmax()
    axes = plots["responses"].draw().axes
    cell = int(axes[0].get_title().split()[1])
    plain, perturbed, predicted = (line.get_ydata() for line in axes[3].lines)
    assert plain == pytest.approx(trials.spikes[test & (trials.shape < 0), :, cell].mean(axis=0))
    assert len(axes[0].lines[1].get_xdata()) == round(20 * perturbed.sum())  # a tick for each spike
    _, shown, decoded = (line.get_ydata() for line in plots["decoded"].draw().axes[0].lines)
    assert np.corrcoef(shown, SHAPES[shape])[0, 1] == pytest.approx(1)
    assert predicted == pytest.approx(chances(shown)[:, cell], abs=0.1)
    assert decoded @ shown > 0.2 * shown @ shown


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
