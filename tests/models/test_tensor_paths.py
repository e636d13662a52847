"""The methods for tensors, against those for arrays and against finite differences."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from torch.autograd import forward_ad

import retinazoo
from retinazoo import Recording, RetinazooError, RetinazooWarning
from tests import small
from tests.pretend_device import DEVICE, pretending

GRID = np.arange(350.0, 651, 25)


def rng():
    return np.random.default_rng(0)


def paths(name, model):
    """A method for tensors, the same for arrays, and an input."""
    if name.startswith("efficient"):
        shape = model.describe_inputs()["patch_shape"]
        shape[-2 - model.shape.colour] += 3  # two rows of tiles, which overlap
        size = shape[-2 - model.shape.colour :][:2]
        return (
            lambda x: model.estimates(model.rates(x), size),
            lambda x: model.decode(model.encode(x), size),
            rng().random((2, *shape)),
        )
    if name.startswith("outer_retina"):
        return (
            lambda x: model.responses(x, GRID),
            lambda x: model.steady_state(model.cone_inputs(GRID, x)),
            rng().random((4, len(GRID))) / 200,
        )
    if "decoder" in name:
        return model.estimates, model.decode, rng().poisson(0.02, (2, 400, 6)).astype(float)
    if name.startswith("local_linear"):
        return model.probabilities, model.predict, 10 * rng().standard_normal((2, 16))
    noise = rng().standard_normal((12, model.layout.height, model.layout.width))
    movie = float(model.stimulus_mean) + float(model.stimulus_scale) * noise
    return model.rates, model.predict_rates, movie


NAMES = [x for x in retinazoo.list_pretrained() if not x.startswith("maxent")]
PRETRAINED = pytest.mark.parametrize("name", NAMES)


def slope(function, x, direction, weights):
    """By central differences, over a step so short that hardly a rectifier switches."""
    with torch.no_grad():
        change = function(x + 1e-8 * direction) - function(x - 1e-8 * direction)
    return float((change * weights).sum() / 2e-8)


@PRETRAINED
def test_a_tensor_gives_what_an_array_does_and_a_gradient_after_inference_mode(name):
    with torch.inference_mode():
        of_tensor, of_array, x = paths(name, retinazoo.load(name))
        found = of_tensor(torch.tensor(x))
    assert found.dtype == torch.float32
    assert found.numpy() == pytest.approx(of_array(x), rel=2e-4, abs=1e-5)
    x = torch.tensor(x, dtype=torch.float32, requires_grad=True)
    of_tensor(x).square().sum().backward()
    assert x.grad.isfinite().all() and x.grad.any()


@pytest.mark.parametrize("name", [x for x in NAMES if not x.startswith("glm")])
def test_gradients_equal_finite_differences(name):
    of_tensor, _, x = paths(name, retinazoo.load(name).double())
    x = torch.tensor(x, requires_grad=True)
    direction, outputs = (
        torch.tensor(rng().uniform(-1, 1, x.shape)) * x.std().detach(),
        of_tensor(x),
    )
    weights = torch.tensor(rng().standard_normal(outputs.shape))
    (gradient,) = torch.autograd.grad((outputs * weights).sum(), x)
    expected = slope(of_tensor, x, direction, weights)
    assert float((gradient * direction).sum()) == pytest.approx(expected, rel=1e-3)


@PRETRAINED
def test_autocast_and_another_device_change_little(name):
    model = retinazoo.load(name)
    of_tensor, _, x = paths(name, model)
    x = torch.tensor(x, dtype=torch.float32, requires_grad=True)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = of_tensor(x)
    mixed.square().sum().backward()
    usual = of_tensor(x).detach()
    assert mixed.dtype == torch.float32 and x.grad.isfinite().all() and x.grad.any()
    assert (mixed - usual).norm() < 0.05 * usual.norm()
    if "salamander" not in name:  # whose plain sums are slow
        with pretending():
            model.to(DEVICE)
            there = of_tensor(x.to(DEVICE)).detach()
            assert there.device == DEVICE
            assert (there.cpu() - usual).norm() < 1e-4 * usual.norm()


def randomised(name, clock, **overrides):
    data = Recording.from_arrays(**small.recording((7, 8), frames=300, **clock))
    model = small.untrained(name, data, **overrides).double().eval()
    torch.manual_seed(0)
    for parameter in model.encoder.parameters():
        parameter.detach().add_(0.02 * torch.randn_like(parameter))
    return model


@pytest.mark.parametrize(
    "clock",
    [{"bin_size": 0.003, "frame": 1 / 60}, {"frame": 0.1}, {"bin_size": 0.03, "frame": 0.0125}],
)
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("lnp", {"model.encoder.auto.pool": 2, "model.noise": "bernoulli", "model.max_rate": 25}),
        ("glm", {"model.encoder.ridge": 1, "model.ensemble": 20}),
        ("deep_glm", {"model.encoder": "space_time", "model.join": "mean_field"}),
    ],
)
def test_rates_equal_predict_rates_on_any_clock_and_in_batches(name, overrides, clock):
    model = randomised(name, clock, **overrides)
    movies = rng().standard_normal((2, 23, 7, 8))
    expected = np.stack([model.predict_rates(movie) for movie in movies])
    assert expected.std(axis=1).min() > 0
    assert model.rates(torch.tensor(movies)).detach().numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*")
@pytest.mark.parametrize("encoder", ["linear", "subunits"])
def test_compiled_sums_give_second_and_forward_derivatives_and_work_in_torch_func(encoder):
    model = randomised("lnp", {}, **{"model.encoder": encoder})
    x, direction = torch.tensor(rng().standard_normal((2, 6, 7, 8)))

    def gradient(x, create_graph=False):
        with torch.enable_grad():
            x = x if x.requires_grad else x.detach().requires_grad_()
            return torch.autograd.grad(model.rates(x).sum(), x, create_graph=create_graph)[0]

    first = gradient(leaf := x.clone().requires_grad_(), create_graph=True)
    assert torch.allclose(first, gradient(x))
    assert torch.allclose(first, torch.func.grad(lambda x: model.rates(x).sum())(x))
    (second,) = torch.autograd.grad((first * direction).sum(), leaf)
    expected = slope(gradient, x, direction, direction)
    assert float((second * direction).sum()) == pytest.approx(expected, rel=1e-4)
    with forward_ad.dual_level(), torch.no_grad():
        forward = forward_ad.unpack_dual(model.rates(forward_ad.make_dual(x, direction))).tangent
    assert float(forward.sum()) == pytest.approx(float((gradient(x) * direction).sum()))

    weights = list(model.encoder.parameters())
    usual = torch.autograd.grad(model.rates(x).sum(), weights)
    graphed = torch.autograd.grad(model.rates(x).sum(), weights, create_graph=True)
    assert all(torch.allclose(a, b) for a, b in zip(usual, graphed, strict=True))


def test_a_glm_without_feedback_has_the_exact_gradient():
    """Its approximation leaves out only what earlier spikes pass on."""
    model = randomised("glm", {}, **{"model.encoder.ridge": 1, "model.couplings.max_refractory": 0})
    x, direction = torch.tensor(rng().standard_normal((2, 9, 7, 8)))
    (gradient,) = torch.autograd.grad(model.rates(x.requires_grad_()).sum(), x)
    expected = slope(model.rates, x, direction, 1)
    assert float((gradient * direction).sum()) == pytest.approx(expected, rel=1e-5)


def test_methods_for_arrays_say_that_they_give_no_gradient():
    model, x = retinazoo.load("lnp.rat_bars"), torch.zeros(20, 31, 1, requires_grad=True)
    with pytest.warns(RetinazooWarning, match=r"model\.rates"):
        assert model.predict_rates(x) == pytest.approx(model.predict_rates(x.detach()))
    with pytest.raises(RetinazooError, match="method for tensors"):
        retinazoo.load("outer_retina.zebrafish").steady_state(torch.ones(3, requires_grad=True))


@pytest.mark.parametrize(
    ("stimulus", "words"),
    [
        (torch.zeros(20, 30, 1), r"\(batch, frame, 31, 1\)"),
        (torch.zeros(0, 31, 1), "at least one"),
        (torch.full((20, 31, 1), torch.nan), "NaN"),
        ("a bar", "real numbers"),
    ],
)
def test_a_wrong_stimulus_is_explained(stimulus, words):
    with pytest.raises(RetinazooError, match=words):
        retinazoo.load("lnp.rat_bars").rates(stimulus)


@pytest.mark.slow
def test_the_joint_fits_gradient_is_near_its_true_change_but_not_it(real_data):
    real_data("rat_bars")
    model = retinazoo.load("glm.rat_bars")
    movie = retinazoo.load_data("rat_bars").blocks["test"].stimulus[0, :200].astype(np.float32)
    change = gaussian_filter(np.random.default_rng(0).normal(size=movie.shape), (4, 3, 0))
    change = (0.01 * change / change.std()).astype(np.float32)
    more, less = (model.simulate(movie + x * change, 20_000).spikes.mean(axis=0) for x in (1, -1))
    _, predicted = torch.autograd.functional.jvp(
        model.rates, torch.tensor(movie), torch.tensor(change)
    )
    true = (more - less) / 2 / model.bin_size
    predicted, true = (x.reshape(-1, 10, 6).mean(axis=1).ravel() for x in (predicted.numpy(), true))
    assert 0.8 < np.corrcoef(predicted, true)[0, 1] < 0.97
    assert predicted @ true / (predicted @ predicted) == pytest.approx(0.95, abs=0.2)
