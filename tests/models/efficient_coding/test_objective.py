"""The objectives against literal transcriptions, closed forms and brute force."""

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

from retinazoo.models.efficient_coding import information, reconstruction
from retinazoo.models.efficient_coding.population import Population
from retinazoo.models.efficient_coding.settings import Settings, Training

NOISE_IN, NOISE_OUT = 0.3, 1.5


def population(size, neurons, kernel="free", latencies=1, color=False):
    torch.manual_seed(0)
    training = Training(1, 0.03, 32, 1)
    settings = Settings(
        size,
        color,
        latencies,
        1.0,
        neurons,
        kernel,
        "information",
        NOISE_IN,
        NOISE_OUT,
        1.0,
        1.0,
        training,
    )
    cells = Population(settings).double()
    mixing = torch.randn(settings.shape.inputs, settings.shape.inputs, dtype=torch.float64)
    mixing /= len(mixing) ** 0.5
    cells.set_covariance(mixing.T @ mixing)
    for parameter in cells.parameters():
        parameter.detach().add_(0.3 * torch.randn_like(parameter))
    return cells, mixing


def literal(weights, covariance, slopes):
    """The formula as printed, with the half of a Gaussian mutual information, in bits."""
    noise_in = NOISE_IN**2 * torch.eye(len(weights), dtype=torch.float64)
    noise_out = NOISE_OUT**2 * torch.eye(weights.shape[1], dtype=torch.float64)
    values = []
    for g in map(torch.diag, slopes):
        above = g @ weights.T @ (covariance + noise_in) @ weights @ g + noise_out
        below = g @ weights.T @ noise_in @ weights @ g + noise_out
        values.append(torch.log2(torch.det(above) / torch.det(below)) / 2)
    return torch.stack(values).mean()


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize(
    ("size", "neurons", "kernel"),
    [(4, 10, "free"), (4, 10, "dog"), (3, 40, "free"), (9, 110, "dog"), (3, 110, "free")],
)
def test_the_objective_and_its_gradient_equal_the_formula(size, neurons, kernel, hard):
    cells, mixing = population(size, neurons, kernel)
    inputs = torch.randn(40, len(mixing), dtype=torch.float64) @ mixing
    filters = cells.filters()
    slopes = cells.soft_response(filters.project(inputs), 3.0)[1][:5]
    if hard:
        slopes = slopes * (filters.project(inputs)[:5] > cells.threshold)
    ours = information.information(*cells.channel(filters, slopes))
    theirs = literal(filters.weights, mixing.T @ mixing, slopes / filters.signal.norm(dim=0))
    assert ours.item() == pytest.approx(theirs.item(), rel=1e-6)
    parameters = list(cells.parameters())
    gradients = [torch.autograd.grad(x, parameters, retain_graph=True) for x in (ours, theirs)]
    for found, expected in zip(*gradients, strict=True):
        assert found.numpy() == pytest.approx(expected.numpy(), abs=1e-6)


def test_slopes_are_the_derivative_of_rates_and_mean_rates_are_on_target():
    cells, _ = population(4, 6)
    outputs = torch.randn(50, 6, dtype=torch.float64)
    rates, slopes = cells.soft_response(outputs, 5.0)
    assert rates.mean(dim=0).tolist() == pytest.approx([1.0] * 6)
    excess = (outputs - cells.threshold).detach().requires_grad_()
    activation = torch.nn.functional.softplus(excess, beta=5.0)
    (derivative,) = torch.autograd.grad(activation.sum(), excess)
    assert torch.allclose(slopes, derivative / activation.mean(dim=0))


def test_linear_neurons_on_principal_axes_are_parallel_gaussian_channels():
    variances, gains = np.array([5.0, 2.0, 0.5, 0.01]), np.array([0.5, 1.0, 3.0, 8.0])
    axes = torch.linalg.qr(torch.randn(4, 4, dtype=torch.float64))[0]
    signal = axes * torch.tensor(np.sqrt(variances + NOISE_IN**2))
    found = information.information(signal, NOISE_IN * axes, torch.tensor(gains / NOISE_OUT)[None])
    ratios = gains**2 * variances / (gains**2 * NOISE_IN**2 + NOISE_OUT**2)
    assert found.item() == pytest.approx(np.log2(1 + ratios).sum() / 2)


def test_leaving_out_weak_responses_in_single_precision_changes_the_objective_little():
    cells, mixing = population(9, 120, "dog")
    filters, inputs = cells.filters(), torch.randn(200, 81, dtype=torch.float64) @ mixing
    channel = cells.channel(filters, cells.soft_response(filters.project(inputs), 8.0)[1])
    fast = information.sampled_information(*(x.float() for x in channel), samples=199)
    assert fast.item() == pytest.approx(information.information(*channel).item(), rel=0.025)


def test_the_gain_from_a_flip_equals_brute_force():
    cells, _ = population(4, 7)
    signal, noise, _ = (x.detach() for x in cells.channel(cells.filters(), torch.ones(1)))
    slopes, others = 3 * torch.rand(2, 4, 7, dtype=torch.float64)
    rates, flipped, patches = torch.randn(3, 60, 7, dtype=torch.float64).cumsum(dim=0)
    bits = information.gain_from_swapping(signal, noise, slopes, others).mean(dim=0)
    fall = reconstruction.gain_from_swapping(rates, flipped, patches, NOISE_OUT)
    for neuron, only in enumerate(torch.eye(7, dtype=torch.bool)):
        before, after = (
            information.information(signal, noise, g) for g in (slopes, others.where(only, slopes))
        )
        assert bits[neuron].item() == pytest.approx((after - before).item())
        before, after = (
            reconstruction.unexplained_variance(r, patches, NOISE_OUT)
            for r in (rates, flipped.where(only, rates))
        )
        assert fall[neuron].item() == pytest.approx((before - after).item())


def test_the_reconstruction_error_is_that_of_ridge_regression():
    rates, patches = torch.randn(2, 80, 5, dtype=torch.float64).cumsum(dim=0) + 3
    ridge = Ridge(alpha=80 * NOISE_OUT**2).fit(rates.numpy(), patches.numpy())
    error = np.mean((ridge.predict(rates.numpy()) - patches.numpy()) ** 2)
    error += NOISE_OUT**2 * (ridge.coef_**2).sum(axis=1).mean()
    assert reconstruction.unexplained_variance(rates, patches, NOISE_OUT).item() == pytest.approx(
        error
    )


def test_the_difference_of_gaussians_is_the_formula_within_its_constraints():
    cells, _ = population(5, 3, "dog", latencies=2, color=True)
    a, b, c, d = (
        x.detach().numpy()[:, :, None, None] for x in cells.kernels.coefficients().values()
    )
    centres = cells.kernels.centres()[:, :, None, None, None]
    y, x = np.indices((5, 5))[..., None]
    z = (x - centres[..., 0]) ** 2 + (y - centres[..., 1]) ** 2
    expected = d * (np.exp(-a * z) - c * np.exp(-b * z))
    assert cells.kernels().detach().numpy() == pytest.approx(expected, abs=1e-10)
    assert ((a > b) & (b > 0) & (c > 0) & (c < 1)).all()
    assert (d**2).sum(axis=(1, 2, 3, 4)) == pytest.approx(1)
    assert cells.filters().weights.norm(dim=0).tolist() == pytest.approx([1] * 3)


def test_the_sampled_estimate_is_unbiased_and_less_noisy_than_its_samples_alone():
    cells, mixing = population(5, 20, "dog")
    filters, inputs = cells.filters(), torch.randn(400, 25, dtype=torch.float64) @ mixing
    soft = cells.soft_response(filters.project(inputs), 8.0)[1]
    signal, noise, slopes = (x.detach() for x in cells.channel(filters, soft))
    rolled = [slopes.roll(start, 0) for start in range(0, 400, 4)]
    plain = np.array([information.information(signal, noise, x[:4]) for x in rolled])
    ours = np.array([information.sampled_information(signal, noise, x, 4) for x in rolled])
    assert ours.mean() == pytest.approx(
        information.information(signal, noise, slopes).item(), rel=0.01
    )
    assert ours.std() < plain.std() / 2


def test_the_sampled_gain_of_a_flip_keeps_its_mean_and_sheds_variance():
    cells, mixing = population(5, 20, "dog")
    filters, inputs = cells.filters(), torch.randn(1280, 25, dtype=torch.float64) @ mixing
    signal, noise, slopes, _, _, others = (
        x.detach()
        for sign in (1, -1)
        for x in cells.channel(filters, cells.soft_response(sign * filters.project(inputs), 3.0)[1])
    )
    exact = information.gain_from_swapping(signal, noise, slopes, others)
    plain = exact.view(40, 32, 20).mean(dim=1)
    ours = torch.stack(
        [
            information.sampled_gain_from_swapping(
                signal, noise, slopes.roll(start, 0), others.roll(start, 0), 32
            ).mean(dim=0)
            for start in range(0, 1280, 32)
        ]
    )
    assert ((ours.mean(dim=0) - exact.mean(dim=0)).abs() < plain.std(dim=0) / 3).all()
    assert ours.std(dim=0).mean() < plain.std(dim=0).mean() / 2
