"""Fisher matrices, against the spread of simulated scores and against finite differences."""

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

import retinazoo
from retinazoo import RetinazooError, RetinazooWarning
from retinazoo.rig.bar_motion import FRAMES, WINDOW
from retinazoo.studies.closed_loop.bar_screen import BarScreen, Screen
from retinazoo.studies.closed_loop.exact_sensitivity import exact_matrix
from tests import lab_code
from tests.models.test_tensor_paths import randomised

pytestmark = pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
QUIET = {"figures": False, "trainer.progress": False}
MOVIE, *DIRECTIONS = np.random.default_rng(0).standard_normal((4, 12, 7, 8))


@pytest.mark.parametrize(
    "settings",
    [
        {"model.encoder": "subunits"},
        {"model.encoder.ridge": 1, "model.noise": "bernoulli", "model.max_rate": 25},
        {"model.encoder": "lab"},
    ],
)
def test_without_couplings_it_is_that_of_independent_counts(settings):
    model = randomised("lnp", {}, **settings)
    mean = model.predict_rates(MOVIE) * model.bin_size
    variance = mean * (1 - mean) if "model.noise" in settings else mean
    slopes = [
        (model.predict_rates(MOVIE + 1e-7 * x) - model.predict_rates(MOVIE - 1e-7 * x)) / 2e-7
        for x in DIRECTIONS
    ]
    expected = np.einsum("itc,jtc,tc->ij", slopes, slopes, model.bin_size**2 / variance)
    assert retinazoo.fisher_matrix(model, MOVIE, DIRECTIONS) == pytest.approx(expected, rel=1e-4)


def test_a_layer_without_forward_derivatives_is_differentiated_backwards(monkeypatch):
    class Copy(torch.autograd.Function):
        forward = staticmethod(lambda ctx, x: x.clone())
        backward = staticmethod(lambda ctx, x: x)

    model = randomised("lnp", {}, **{"model.encoder": "plain"})
    expected, forward = retinazoo.fisher_matrix(model, MOVIE, DIRECTIONS), lab_code.Plain.forward
    monkeypatch.setattr(lab_code.Plain, "forward", lambda self, x: forward(self, Copy.apply(x)))
    assert retinazoo.fisher_matrix(model, MOVIE, DIRECTIONS) == pytest.approx(expected)


def test_for_a_glm_it_is_the_covariance_of_the_score():
    settings = {"model.encoder.ridge": 1, "model.couplings.max_refractory": 0}
    model = randomised("glm", {}, **settings)
    model.couplings.weights.detach().uniform_(-1.5, 0.2)
    spikes, filters = model.simulate(MOVIE, 20_000).spikes, model.coupling_filters
    past = np.zeros(spikes.shape)
    for target, source in np.ndindex(filters.shape[:2]):
        past[..., target] += lfilter([0, *filters[target, source]], 1, spikes[..., source])

    def drive(movie):
        return model.drive_of_movies(torch.tensor(movie)[None])[0].detach().numpy()

    errors = spikes - np.exp(drive(MOVIE) + past)
    scores = [(errors * (drive(MOVIE + x) - drive(MOVIE))).sum(axis=(1, 2)) for x in DIRECTIONS]
    found, expected = retinazoo.fisher_matrix(model, MOVIE, DIRECTIONS), np.cov(scores)
    assert np.abs(found - expected).max() < 0.04 * expected.max()
    model.couplings.weights.detach().zero_()
    assert retinazoo.fisher_matrix(model, MOVIE, DIRECTIONS).trace() > 1.2 * found.trace()


def test_by_default_each_value_is_a_direction_and_a_two_step_model_warns():
    model, bar = retinazoo.load("deep_glm.rat_bars"), np.eye(31)[10:14]
    with pytest.warns(RetinazooWarning, match="independent cells"):
        matrix = retinazoo.fisher_matrix(model, bar)
    change = np.random.default_rng(0).standard_normal(bar.shape)
    along = retinazoo.fisher_matrix(model, bar, [change]).item()
    assert change.ravel() @ matrix @ change.ravel() == pytest.approx(along, rel=1e-3)
    with pytest.raises(RetinazooError, match="Give directions"):
        retinazoo.fisher_matrix(model, np.zeros((10**5, 31, 1)))


def test_the_analysis_gives_changes_with_the_d_prime_that_it_reports(trained):
    model = trained("lnp").model
    movie = np.random.default_rng(0).random((60, model.layout.height, model.layout.width))
    np.save("movie.npy", movie)
    settings = {"analysis.movie_path": "movie.npy", "analysis.time": 0.1, "analysis.dimensions": 60}
    run = retinazoo.evaluate(model, analysis="fisher", overrides=settings)
    with np.load(run.path / "fisher_matrix.npz") as arrays:
        frames = np.round(arrays["times"] / model.frame_duration).astype(int)
        for kind in "most", "least":
            change = np.zeros_like(movie)
            change[frames] = arrays[f"{kind}_visible"]
            assert np.linalg.norm(change) == pytest.approx(float(model.stimulus_scale))
            found = np.sqrt(retinazoo.fisher_matrix(model, movie, [change]).item())
            assert found == pytest.approx(run.metrics[f"fisher/{kind}_visible"], rel=0.01)
    assert run.metrics["fisher/most_visible"] > 5 * run.metrics["fisher/least_visible"]
    assert 10 < run.metrics["fisher/dimensions"] <= 60
    assert (run.path / "figures/perturbation_movies.gif").exists()


def test_the_bars_matrix_is_that_of_the_chances_of_firing():
    model = retinazoo.load("lnp.rat_bars").double()
    screen = BarScreen(model, Screen(20, 115, 1, 0))
    trajectory = 60 * np.sin(np.arange(FRAMES) / 5) + 1

    def chances(positions):
        counts = model.predict_rates(screen.frames(positions)) * model.bin_size
        by_frame = counts[screen.first_bin :][: 12 * FRAMES].reshape(FRAMES, 12, -1).sum(axis=1)
        return 1 - np.exp(-by_frame[WINDOW[0] :].ravel())

    nudges, usual = 1e-3 * np.eye(FRAMES)[slice(*WINDOW)], chances(trajectory)
    slopes = np.array([chances(trajectory + x) - chances(trajectory - x) for x in nudges]) / 2e-3
    expected = slopes / (usual * (1 - usual)) @ slopes.T
    found = exact_matrix(model, screen, trajectory, WINDOW)
    assert np.abs(found - expected).max() < 1e-3 * expected.max()


@pytest.mark.slow
def test_a_local_model_of_the_closed_loop_comes_near_the_truth():
    sizes = {"analysis.references": 1, "analysis.random_trials": 0, "analysis.fresh_trials": 10}
    loop = retinazoo.evaluate("lnp.rat_bars", analysis="closed_loop", overrides=QUIET | sizes)
    trials = retinazoo.load_data("trials", path=loop.path / "trials.npz")
    local = retinazoo.train("local_linear", trials, overrides=QUIET)
    settings = {"analysis.local_model": local.path}
    run = retinazoo.evaluate("lnp.rat_bars", trials, analysis="fisher", overrides=settings)
    assert run.metrics["local_model/d_prime_r"] > 0.6
    assert 0.5 < run.metrics["local_model/d_prime_ratio"] < 1.2
    with pytest.raises(RetinazooError, match="coupled"):
        retinazoo.evaluate("glm.rat_bars", trials, analysis="fisher")
    with pytest.raises(RetinazooError, match="data=trials"):
        retinazoo.evaluate("lnp.rat_bars", analysis="fisher", overrides=settings)
