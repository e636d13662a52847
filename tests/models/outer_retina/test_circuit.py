import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from retinazoo.models.outer_retina.circuit.dynamics import Circuit, steady_state, time_course
from retinazoo.models.outer_retina.circuit.fixed_points import (
    fixed_points,
    reaches_several_states,
    uniformly_coupled,
)
from retinazoo.models.outer_retina.least_squares import Problems

KINDS = pytest.mark.parametrize(
    ("horizontal", "coupled"), [(1, False), (2, False), (1, True), (2, True)]
)


def draw(seed, horizontal, coupled, scale=3.0, cones=3):
    rng = np.random.default_rng(seed)
    weights = [scale * rng.random((horizontal, cones)), -scale * rng.random((cones, horizontal))]
    weights += [scale / 2 * rng.random((cones, cones)) * (1 - np.eye(cones))] * coupled
    return [torch.tensor(x) for x in (rng.random(cones), *weights)]


def integrate(circuit, inputs, start):
    def gain(x):
        return x if circuit.linear else np.tanh(x) + 1

    up, down = circuit.excitation.numpy(), circuit.inhibition.numpy()
    across = 0 * down @ up if circuit.coupling is None else circuit.coupling.numpy()

    def velocity(_, h):
        return -h + inputs.numpy() + down @ gain(up @ gain(h)) + across @ gain(h)

    return solve_ivp(velocity, (0, 300), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


@KINDS
@pytest.mark.parametrize("linear", [False, True])
def test_steady_states_are_where_scipys_integrator_ends(horizontal, coupled, linear):
    for seed in range(15):
        inputs, *weights = draw(seed, horizontal, coupled, 0.6 if linear else 3)
        circuit = Circuit(linear, *weights)
        expected = integrate(circuit, inputs, np.zeros(3))
        assert steady_state(circuit, inputs).numpy() == pytest.approx(expected, abs=1e-6)


def test_an_unstable_circuit_has_no_steady_state():
    inputs, *weights = draw(0, 1, False, 0.1)
    circuit = uniformly_coupled(Circuit(True, *weights), torch.tensor(1.0).double())
    assert steady_state(circuit, inputs).isnan().all()


@KINDS
@pytest.mark.parametrize("linear", [False, True])
def test_implicit_gradients(horizontal, coupled, linear):
    arguments = [x.requires_grad_() for x in draw(1, horizontal, coupled, 0.6)]
    assert torch.autograd.gradcheck(lambda x, *w: steady_state(Circuit(linear, *w), x), arguments)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(2, 4).flatmap(lambda n: arrays(float, (3, n), elements=st.floats(0, 1))))
def test_type_one_with_one_horizontal_cell_has_one_stable_fixed_point(values):
    inputs, up, down = torch.tensor(values)
    circuit = Circuit(False, 10 * up[None], -10 * down[:, None])
    points = fixed_points(circuit, inputs)
    assert points.kinds() == ["stable"]
    assert points.states[0].numpy() == pytest.approx(
        steady_state(circuit, inputs).numpy(), abs=1e-6
    )


def test_two_horizontal_cell_types_can_be_bistable_by_cross_inhibition():
    inputs, identity = torch.full((2,), 4.0).double(), torch.eye(2).double()
    circuit = Circuit(False, 2 * identity, -2.5 * (1 - identity))
    points = fixed_points(circuit, inputs)
    assert points.kinds() == ["stable", "saddle", "stable"]
    assert points.states[0].numpy() == pytest.approx(integrate(circuit, inputs, [-3, 3]), abs=1e-6)
    assert reaches_several_states(circuit, inputs)


def test_every_state_that_the_integrator_reaches_is_a_listed_stable_point():
    rng, multistable = np.random.default_rng(0), 0
    for seed in range(20):
        inputs, *weights = draw(seed, 1, True, 4.0)
        circuit = Circuit(False, *weights)
        inputs -= circuit.velocity(0 * inputs, 0 * inputs)  # near the steepest part of F
        points = fixed_points(circuit, inputs)
        multistable += bool(points.multistable)
        assert reaches_several_states(circuit, inputs) == points.multistable
        for start in rng.uniform(-5, 5, (4, 3)):
            end = integrate(circuit, inputs, start)
            assert np.abs(points.states[points.stable].numpy() - end).max(axis=1).min() < 1e-5
    assert multistable > 2


def test_a_time_course_follows_scipys_integrator():
    dark, up, down, across = (x.numpy() for x in draw(2, 2, True, 2))
    second, light = np.array([[0, 0, 0], [0, 0, 0], [-0.5, -1, 0]]), np.array([0.9, 0.1, 0.5])
    circuit = Circuit(False, *map(torch.tensor, (up, down, across)))
    inputs = torch.tensor(np.array([dark, *[light] * 20]))
    found = time_course(circuit, inputs, 0.004, (0.02, 0.007), torch.tensor(second)).numpy()

    def velocity(_, x):
        h, u, b = x[:3], x[3:5], x[5]
        cones = -h + light + down @ (np.tanh(u) + 1) + across @ (np.tanh(h) + 1)
        return [
            *cones / 0.02,
            *(up @ (np.tanh(h) + 1) - u) / 0.007,
            (h[2] + second[2] @ h - b) / 0.02,
        ]

    h = integrate(circuit, torch.tensor(dark), np.zeros(3))
    start, times = [*h, *up @ (np.tanh(h) + 1), h[2] + second[2] @ h], 0.004 * np.arange(21)
    expected = solve_ivp(velocity, times[[0, -1]], start, t_eval=times, rtol=1e-10, atol=1e-12).y
    assert found == pytest.approx(expected[[0, 1, 5]].T, abs=1e-5)


def test_batched_least_squares_agrees_with_scipy_on_and_off_bounds():
    x, rng = np.linspace(0, 3, 20), np.random.default_rng(0)
    curves = np.array([a * np.exp(-b * x) for a, b in [(1, 0.5), (3, 1), (0.5, 2.5)]])
    curves += 0.02 * rng.standard_normal(curves.shape)

    def residuals(p, rows):
        return (p[..., 0] * (-p[..., 1] * torch.tensor(x)).exp() - torch.tensor(curves)[rows])[
            ..., None
        ]

    problems = Problems(residuals, 20, torch.zeros(2).double(), torch.full((2,), 2.0).double())
    search = problems.start(torch.ones(3, 2).double())
    problems.advance(search, 100)
    assert search.done.all()
    for curve, found in zip(curves, search.parameters, strict=True):
        expected = least_squares(
            lambda p, y=curve: p[0] * np.exp(-p[1] * x) - y, [1, 1], bounds=(0, 2)
        )
        assert found.numpy() == pytest.approx(expected.x, abs=1e-4)
