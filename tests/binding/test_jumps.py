"""Jumps of states, with sizes and times that are known or not."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import erfcx

import fracopt as fo


def E(t):
    """The response of D^0.5 x = -x to a dose of 1 at t = 0."""
    return np.where(t >= 0, erfcx(np.sqrt(abs(t))), 0)


def decay(order=0.5, tf=2, **declared):
    p = fo.Problem(0, tf)
    x = p.state("x", **({"initial": 1} | declared))
    p.subject_to(fo.caputo(x, order) == -x, name="rate")
    return p, x


@settings(max_examples=6)
@given(st.dictionaries(st.integers(0, 20), st.floats(-2, 2), min_size=1, max_size=4))
def test_doses_add_up(doses):
    (p, x), t = decay(), np.arange(21) / 10
    p.jump(x, list(doses.values()), at=t[list(doses)])
    exact = E(t) + sum(size * E(t - t[k]) for k, size in doses.items())
    assert fo.simulate(p).value(x, t) == pytest.approx(exact, abs=3e-8)


def test_a_size_may_depend_on_the_states_just_before():
    p, x = decay()
    y, share = p.state("y", initial=0), p.parameter("share", 0.5)
    p.subject_to(fo.derivative(y) == 0)
    p.jump([x, y], [-share * x, share * x], at=[0, 1, 2])
    run, second = fo.simulate(p), E(1) / 4
    last = (E(2) / 2 - second * E(1)) / 2
    assert run.value([x, y], 2) == pytest.approx([last, 0.5 + second + last], abs=1e-9)
    assert run.sensitivity(share, y, 1.5) == pytest.approx(1, abs=1e-5)
    p.minimize(fo.at(y, 2))
    assert fo.solve(p).objective == pytest.approx(0.5 + second + last)
    with pytest.raises(fo.ModelError, match="GrunwaldLetnikov cannot simulate a jump"):
        fo.simulate(p, method=fo.GrunwaldLetnikov(20))


@pytest.mark.parametrize("count", [2, 6])
def test_the_largest_doses_that_a_bound_allows(count):
    (p, x), times = decay(upper=1.5), np.arange(1, count + 1) * 2 / (count + 1)
    doses = p.variable("doses", size=count, lower=0)
    p.jump(x, doses, at=times)
    p.maximize(fo.at(x, 2))
    exact = np.linalg.solve(E(times[:, None] - times), 1.5 - E(times))
    best = fo.solve(p)
    assert best.value(doses) == pytest.approx(exact, abs=1e-6)
    assert best.violations()["x"] < 1e-7
    assert fo.simulate(p, best).objective == pytest.approx(best.objective, rel=1e-7)
    for method, backend in ((fo.Trapezoidal(210), "casadi"), (fo.GrunwaldLetnikov(42), "pyomo")):
        assert fo.solve(p, method, backend=backend).objective == pytest.approx(
            best.objective, rel=0.15
        )


def test_a_costate_jumps_with_a_size_that_depends_on_the_state():
    p = fo.Problem(0, 2)
    x, u, k = p.state("x", initial=0), p.control("u"), p.parameter("k", 1)
    p.subject_to(fo.derivative(x) == u, name="rate")
    p.jump(x, k * x, at=1)
    p.minimize(fo.integral(u**2) / 2 - fo.at(x, 2))
    best = fo.solve(p)
    assert best.objective == pytest.approx(-2.5)
    assert best.multiplier("rate", [0.5, 1.5]) == pytest.approx([2, 1], abs=1e-6)
    assert best.sensitivity(k) == pytest.approx(-2, abs=1e-6)
    assert best.sensitivity(k, x, 1.5) == pytest.approx(4, abs=1e-5)


def test_a_saved_result_keeps_its_jumps_and_serves_as_a_past():
    p, x = decay(tf=3)
    p.jump(x, [1, 0.5], at=[1, 2])
    run, t = fo.simulate(p), np.array([0.5, 1, 1.5, 2, 3])
    stored, exact = pickle.loads(pickle.dumps(run)), E(t) + E(t - 1) + E(t - 2) / 2
    assert stored.value(x, t) == pytest.approx(exact, abs=1e-8)
    for past, t0 in ((run, 2.5), (stored, 2.5), (run, 2)):
        later = fo.Problem(t0, 3, past=past)
        later.subject_to(fo.caputo(later.state("x"), 0.5) == -later["x"])
        assert fo.simulate(later).value("x", 3) == pytest.approx(exact[-1], abs=1e-8)
    for result in (run, stored):
        times, values = result.plot().axes[0].lines[0].get_data()
        assert (np.diff(values)[np.diff(times) < 1e-6] > 0.4).sum() == 2


@pytest.mark.parametrize("guess", [0.8, 1.5])
def test_a_fit_finds_the_size_and_the_time_of_a_dose(guess):
    (p, x), t = decay(), np.array([0.2, 0.5, 0.7, 1.5, 1.6, 1.8, 2])
    size, time = p.variable("size", guess=1), p.variable("time", lower=0.7, upper=1.5, guess=guess)
    p.jump(x, size, at=time)
    fit = fo.fit(p, t, {x: E(t) + 2 * E(t - 1.1)})
    assert fit.value([size, time]) == pytest.approx([2, 1.1], abs=1e-6)


@pytest.mark.parametrize("order", [0.5, 1])
def test_the_best_time_of_a_dose(order):
    p, x = decay(order)
    time = p.variable("time", lower=0, upper=2, guess=1.5)
    p.jump(x, 0.5, at=time)
    p.minimize(fo.integral((x - 0.7) ** 2))
    best = fo.solve(p)
    found = optimize.minimize_scalar(
        lambda s: fo.simulate(p, {time: s}).objective, bounds=(0.2, 1.8)
    )
    assert best.objective == pytest.approx(found.fun, rel=1e-8)
    assert best.value(time) == pytest.approx(found.x, abs=1e-3)
    assert best.value(x, time) - best.value(x, best.value(time) - 1e-9) == pytest.approx(
        0.5, abs=1e-6
    )


def test_a_jump_meets_a_past_a_delay_and_an_order_above_1():
    def leg(t0, past):
        p = fo.Problem(t0, 3, past=past)
        x = p.state("x") if past else p.state("x", initial=1, initial_slope=0)
        p.subject_to(fo.caputo(x, 1.5) == -fo.delay(x, 0.7, history=1))
        p.jump(x, -x / 2, at=[time for time in (1, 2) if time > t0])
        return fo.simulate(p)

    whole = leg(0, None)
    assert leg(1.3, whole).value("x", 3) == pytest.approx(whole.value("x", 3), abs=1e-7)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda p, x: p.jump(x, 1, at=3), "state 'x'.*outside the horizon"),
        (lambda p, x: p.jump(p.control("u"), 1, at=1), "not control 'u'"),
        (lambda p, x: p.jump(x, 1, at=p.variable("tau")), "variable 'tau'.*needs bounds"),
        (lambda p, x: p.jump(x, 1, at=p.variable("tau", lower=0, upper=5)), "outside the horizon"),
        (lambda p, x: p.jump(x, [1, 2], at=[1]), "1 times, but 2 sizes"),
        (lambda p, x: p.jump(x, np.nan, at=1), "finite"),
        (lambda p, x: p.jump(x, fo.integral(x), at=1), r"not on integral\(x\)"),
        (
            lambda p, x: (p.subject_to(p.state("y") == x), p.jump("y", 1, at=1)),
            "state 'y' is algebraic",
        ),
        (
            lambda p, x: (p.subject_to(p.state("y") == fo.caputo(x**2, 0.5)), p.jump(x, 1, at=1)),
            "jumps in it",
        ),
    ],
)
def test_a_bad_jump_is_named(add, message):
    p, x = decay()
    with pytest.raises(fo.ModelError, match=message):
        add(p, x)
        fo.simulate(p)
