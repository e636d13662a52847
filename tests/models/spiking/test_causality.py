import numpy as np
import pytest
import torch

from retinazoo import Block, Recording
from retinazoo.data.splits import Part
from retinazoo.models.spiking.couplings.past_spikes import PastSpikes
from retinazoo.models.spiking.encoders.movie import Movie
from retinazoo.models.spiking.settings import Layout
from tests import small

VARIANTS = [
    ("lnp", {}),
    ("glm", {}),
    ("two_step_glm", {"model.join": "mean_field"}),
    ("deep_glm", {}),
    ("deep_glm", {"model.encoder": "space_time"}),
    ("lnp", {"model.encoder": "subunits"}),
    ("deep_glm", {"model.encoder": "space_time", "model.encoder.readout": "local"}),
]


def randomised(name, data, **overrides):
    torch.manual_seed(0)
    model = small.untrained(name, data, **overrides).double()
    for parameter in model.parameters():
        parameter.detach().add_(0.05 * torch.randn_like(parameter))
    return model


@pytest.mark.parametrize(("name", "overrides"), VARIANTS)
@pytest.mark.parametrize("shape", [(), (5,), (7, 6)])
@pytest.mark.parametrize("frame", [0.02, 0.0167, 0.12, 0.003])
def test_no_model_sees_the_future(name, overrides, shape, frame):
    arrays = small.recording(shape, trials=2, frames=200, frame=frame, bin_size=0.004)
    model = randomised(name, Recording.from_arrays(**arrays), **overrides)
    stimulus, changed = arrays["stimulus"][:90], arrays["stimulus"][:90].copy()
    changed[50:] += 1
    onset = int(50 * frame / 0.004 + 1e-6)
    before, after = model.predict_rates(stimulus), model.predict_rates(changed)
    assert before.shape == (int(90 * frame / 0.004 + 1e-6), 3)
    assert after[:onset] == pytest.approx(before[:onset], rel=1e-9)
    assert not np.allclose(after[onset : onset + 4], before[onset : onset + 4], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::retinazoo.RetinazooWarning")
@pytest.mark.parametrize(("name", "overrides"), VARIANTS)
def test_simulated_spikes_do_not_see_the_future(name, overrides):
    arrays = small.recording()
    model = randomised(name, Recording.from_arrays(**arrays), **overrides)
    changed = arrays["stimulus"].copy()
    changed[250:] *= -3
    before, after = (model.simulate(s, repeats=5).spikes for s in (arrays["stimulus"], changed))
    assert np.array_equal(before[:, :1000], after[:, :1000])
    assert not np.array_equal(before, after)


@pytest.mark.parametrize(("name", "overrides"), VARIANTS)
def test_no_encoder_sees_the_previous_trial(name, overrides):
    model = randomised(name, Recording.from_arrays(**small.recording()), **overrides)
    frames = np.random.default_rng(0).standard_normal((2, 40, 3, 1))
    alone = model.drive(model.movie(frames[1:]), 0, 0, 160)
    assert model.drive(model.movie(frames), 1, 0, 160) == pytest.approx(alone)
    assert model.drive(model.movie(frames), 1, 77, 131) == pytest.approx(alone[77:131])


@pytest.mark.parametrize("start", [0, 3, 20])
def test_spikes_act_only_on_later_bins_of_their_own_trial(start):
    arrays = small.recording()
    couplings = randomised("glm", Recording.from_arrays(**arrays)).couplings
    spikes = np.random.default_rng(0).poisson(0.4, (3, 40, 3))
    past = PastSpikes.of_part(Part(Block(spikes), np.arange(3), start, 40), couplings)
    filters = couplings.filters().detach()
    expected = np.zeros((3, 60, 3))
    for trial, time, cell in np.argwhere(spikes):
        effect = spikes[trial, time, cell] * filters[:, cell].T.numpy()
        expected[trial, time + 1 : time + 1 + couplings.lags] += effect
    assert past.drive(filters).numpy() == pytest.approx(expected[:, start:40])
    assert torch.autograd.gradcheck(past.drive, filters.requires_grad_())


def test_frames_of_no_whole_number_of_bins_are_averaged_in_time():
    frames = np.random.default_rng(0).random((1, 30, 1, 1))
    movie = Movie(
        frames,
        Layout(["a"], 0.002, 0.0167, *frames.shape[2:]),
        torch.tensor(0.0),
        torch.tensor(1.0),
    )
    fine = frames.ravel().repeat(167)  # every 0.1 ms
    ends = 20 * (5 * np.arange(50) + 1)
    expected = [fine[max(end - 100, 0) : end].mean() for end in ends]
    assert movie.step == 5
    found = movie.take(np.zeros(1, dtype=int), np.arange(50)[None]).ravel().numpy()
    assert found == pytest.approx(expected, abs=1e-6)
