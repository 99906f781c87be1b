"""Whatever SciPy integrates at order 1, and the same models with memory."""

import numpy as np
import pytest
from ordinary_models import ODES, SLIDING, Ode
from scipy import special

import fracopt as fo


def times_of(ode):
    shares = np.union1d(np.linspace(0, 1, 41), np.geomspace(1e-6, 1, 20))
    return ode.t0 + (ode.tf - ode.t0) * shares


def states_of(run, ode, t):
    return np.array([run.value(f"x{i}", t) for i in range(len(ode.start))])


@pytest.mark.parametrize("name", ODES)
def test_a_textbook_ode_agrees_with_scipy(name):
    ode = ODES[name]
    run, t = fo.simulate(ode.problem()), times_of(ode)
    expected = ode.by_scipy(t)
    misses = abs(states_of(run, ode, t) - expected).max(axis=1)
    assert run.status == "simulated" and run.error_estimate <= 1e-8
    assert (misses <= 1e-8 * abs(expected).max(axis=1)).all()


# With memory, an orbit falls into its centre, a growth that quickens overflows, and a relay on a
# double integrator switches ever faster.
BREAKDOWNS = {
    ("ellipse", 0.9): "blows up",
    ("ellipse", 0.5): "cannot be continued",
    ("deep trough", 0.5): "blows up",
    ("relay", 0.5): "switches back and forth",
}


@pytest.mark.parametrize("alpha", [0.9, 0.5])
@pytest.mark.parametrize("name", ODES)
def test_with_memory_it_obeys_its_integral_equation(name, alpha):
    """x = x0 + I^alpha f(x), by Gauss's rule in (t - s)^alpha between the output times."""
    ode, method = ODES[name], fo.Spectral(1e-5)
    if (name, alpha) in BREAKDOWNS:
        with pytest.raises(fo.SolveError, match=BREAKDOWNS[name, alpha]):
            fo.simulate(ode.problem(alpha), method=method)
        return
    run = fo.simulate(ode.problem(alpha), method=method)
    assert run.status == "simulated"
    if name == "zero order":  # It slides, so its rate is not the model's on either side.
        assert abs(run.value("x0", [4, 5])).max() < 1e-4
        return
    edges, (nodes, weights) = (ode.tf - run.t[::2]) ** alpha, special.roots_sh_legendre(2)
    widths = -np.diff(edges, append=0)
    t = ode.tf - (edges[:, None] - widths[:, None] * nodes).ravel() ** (1 / alpha)
    x, masses = states_of(run, ode, np.maximum(t, ode.t0)), np.outer(widths, weights).ravel()
    sizes = abs(x).max(axis=1)
    rates, moved = (np.array(np.broadcast_arrays(*ode.rates(t, *own))) for own in (x, x * 1.001))
    misses = states_of(run, ode, ode.tf) - ode.start - rates @ masses / special.gamma(1 + alpha)
    # Stiff rates magnify the states' errors, so their change for 0.1% counts in the allowance.
    allowed = 2e-3 * sizes + (2e-3 * abs(rates) + abs(moved - rates)) @ masses
    assert (abs(misses) <= allowed).all()


def test_a_decay_with_memory_is_a_mittag_leffler_function():
    t = np.geomspace(1e-9, 1, 30)
    run = fo.simulate(ODES["fast decay"].problem(0.5))
    assert run.value("x0", t) == pytest.approx(special.erfcx(100 * np.sqrt(t)), abs=1e-8)


def test_two_tanks_level_out_in_finite_time():
    t = np.linspace(0, 10, 51)
    run = fo.simulate(SLIDING["two tanks"].problem())
    assert run.value("x0", t) == pytest.approx(2 + np.maximum(2 - t / 2, 0) ** 2 / 2, abs=4e-8)


def test_dry_friction_sticks():
    """Each half swing takes pi / sqrt(10) and loses 0.3924, until the spring is too weak."""
    run = fo.simulate(SLIDING["dry friction"].problem())
    stop = 3 * np.pi / np.sqrt(10)
    assert run.value("x0", [stop, 4, 20]) == pytest.approx([3 * 0.3924 - 1] * 3, abs=1e-8)
    assert run.value("x1", stop - 0.01) < -1e-3


def test_a_relay_holds_its_level_until_it_is_too_weak():
    run = fo.simulate(SLIDING["thermostat"].problem())
    # It lets go at t = 25, where the loss reaches 3.
    late = 55 - 40 - 10 * np.exp(-1.5)
    assert run.value("x0", [5, 24, 40]) == pytest.approx([20, 20, late], abs=2e-7)


def test_a_body_at_rest_on_a_switch_breaks_loose():
    run, loose = fo.simulate(SLIDING["stick and slip"].problem()), np.pi / 6
    sliding = 2 * (np.cos(loose) - np.cos(2)) - (2 - loose)
    assert run.value("x0", [0.5, 2]) == pytest.approx([0, sliding], abs=1e-8)


def test_solve_marches_an_ordinary_model_too():
    p = ODES["saturated elimination"].problem()
    p.minimize(fo.integral(p["x0"]))
    # The integral of x dt is that of (0.5 + x) dx / 10.
    assert fo.solve(p).objective == pytest.approx(505, rel=1e-8)


@pytest.mark.parametrize(
    ("condition", "start"),
    [
        (lambda x: x == 3.3e8, 3.3e8),
        (lambda x: 1e-12 * x == 5e-12, 5),
        (lambda x: fo.log(x - 2) == 0, 3),
        (lambda x: x**2 == 4e-20, 2e-10),
        (lambda x: fo.exp(x) == 1e8, np.log(1e8)),
        (lambda x: x == 0, 0),
    ],
)
def test_a_condition_gives_an_initial_value_in_any_units(condition, start):
    p = Ode(lambda t, x: [-x], (None,), 1).problem()
    p.subject_to(condition(fo.at(p["x0"], 0)))
    assert fo.simulate(p).value("x0", 1) == pytest.approx(start / np.e, rel=1e-8)


def test_a_condition_may_use_another_initial_value():
    p = Ode(lambda t, s, i: [-s * i / 100, s * i / 100], (None, 1), 1).problem()
    p.subject_to(fo.at(p["x0"], 0) + fo.at(p["x1"], 0) == 100)
    assert fo.simulate(p).value("x0", 0) == pytest.approx(99)


def test_a_condition_with_no_root_is_named():
    p = Ode(lambda t, x: [-x], (None,), 1).problem()
    p.subject_to(fo.at(p["x0"], 0) ** 2 == -1)
    with pytest.raises(fo.ModelError, match=r"state .x0. has no initial value .* none follows"):
        fo.simulate(p)
