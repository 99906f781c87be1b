"""Problems that start from a past, against closed forms and against the whole run."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfcx, gamma

import fracopt as fo


def lag(t0, tf, order=0.5, past=None, **ends):
    p = fo.Problem(t0, tf, past=past)
    x = p.state("x", **ends)
    p.subject_to(fo.caputo(x, order) == p.control("u") - x)
    return p


@pytest.fixture(scope="module")
def charged():
    return fo.simulate(lag(-1, 0, initial=0), {"u": 1})


def relaxed(t):
    return erfcx(np.sqrt(t)) - erfcx(np.sqrt(t + 1))


def test_a_charged_state_relaxes_as_the_closed_form_says(charged):
    t = np.array([0, 1e-4, 0.3, 1])
    for past in (
        charged,
        pickle.loads(pickle.dumps(charged)),
        {"x": (-1, lambda t: 1 - erfcx(np.sqrt(t + 1)))},
    ):
        assert fo.simulate(lag(0, 1, past=past), {"u": 0}).value("x", t) == pytest.approx(
            relaxed(t), abs=1e-9
        )


def test_a_third_leg_remembers_the_first_through_a_file(charged, tmp_path):
    fo.simulate(lag(0, 0.7, past=charged), {"u": 0}).save(tmp_path / "second.npz")
    second = fo.load(tmp_path / "second.npz")
    third = fo.simulate(p := lag(0.4, 2, past=second), {"u": 0})
    assert third.value("x", 2) == pytest.approx(relaxed(2), abs=1e-9)
    assert second.value(fo.caputo(p["x"], 0.5), 0.5) == pytest.approx(-relaxed(0.5), abs=1e-7)


def test_a_ramp_that_is_held_has_a_fading_derivative():
    p, t = fo.Problem(0, 1, past={"x": ([-2, 0], [0, 1])}), np.array([0, 1e-6, 0.3, 1])
    x = p.state("x")
    p.subject_to(fo.derivative(x) == 0)
    exact = ((t + 2) ** 0.3 - t**0.3) / (2 * gamma(1.3))
    assert fo.simulate(p).value(fo.caputo(x, 0.7), t) == pytest.approx(exact, abs=1e-12)


def braking(order=0.75):
    p = fo.Problem(0, 1, past={"x": (-1, lambda t: (t + 1) ** 0.75 / gamma(1.75))})
    x, u = p.state("x", final=0), p.control("u")
    p.subject_to(fo.caputo(x, order) == u)
    p.minimize(fo.integral(u**2))
    return p


def test_the_least_effort_to_stop_a_moving_state():
    assert fo.solve(braking()).objective == pytest.approx(
        0.5 * (2**0.75 - 1) ** 2 / 0.75**2, rel=1e-8
    )


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov, fo.Trapezoidal])
def test_grids_and_pyomo_take_a_past(charged, method):
    p = lag(0, 1, past=charged)
    errors = [
        abs(fo.simulate(p, {"u": 0}, method(n)).value("x", 1) - relaxed(1)) for n in (50, 200)
    ]
    assert errors[1] < min(errors[0] / 2, 1e-3)
    p.minimize(fo.integral(p["x"] ** 2 + p["u"] ** 2))
    ours = fo.solve(p, method(30)).objective
    assert fo.solve(p, method(30), backend="pyomo").objective == pytest.approx(ours, rel=1e-6)


EQUATIONS = {
    "order 0.3": lambda p, x: fo.caputo(x, 0.3),
    "order 1": lambda p, x: fo.derivative(x),
    "order 1.6": lambda p, x: fo.caputo(x, 1.6),
    "order 2 and 0.5": lambda p, x: fo.derivative(x, 2) + fo.caputo(x, 0.5),
    "Riemann-Liouville": lambda p, x: fo.derivative(x) + fo.riemann_liouville(x - 1, 0.4),
    "varying": lambda p, x: fo.caputo(x, 0.6 + 0.1 * p.t),
    "distributed": lambda p, x: fo.distributed(x, lambda a: 1 + a, (0.3, 0.8)),
    "expression": lambda p, x: fo.caputo(x + x**3, 0.7),
    "integral": lambda p, x: fo.derivative(x) + fo.fractional_integral(x**2 * fo.cos(p.t), 1.3),
    "kernel": lambda p, x: fo.derivative(x) + fo.convolution(x, lambda s: np.exp(-s) / np.sqrt(s)),
    "kernel of a slope": lambda p, x: (
        fo.derivative(x) + fo.convolution(fo.derivative(x), lambda s: np.exp(-2 * s))
    ),
    "kinked kernel": lambda p, x: (
        fo.derivative(x) + fo.convolution(x, lambda s: np.maximum(1 - s, 0))
    ),
    "delay": lambda p, x: fo.caputo(x, 0.8) + fo.delay(x**2, 0.9, history=2),
    "delayed integral": lambda p, x: (
        fo.derivative(x) + fo.delay(fo.fractional_integral(x, 0.6), 0.4, history=0)
    ),
}


def leg(name, t0, past=None):
    p = fo.Problem(t0, 2, past=past)
    x = (
        p.state("x")
        if past
        else p.state("x", initial=1, initial_slope=0.5 if "1.6" in name or "2" in name else None)
    )
    p.subject_to(EQUATIONS[name](p, x) == fo.sin(3 * p.t) - x)
    return fo.simulate(p, method=fo.Spectral(1e-7))


@pytest.mark.parametrize("name", EQUATIONS)
def test_a_simulation_that_is_cut_and_continued_is_the_whole_one(name):
    whole = leg(name, 0)
    cut = np.random.default_rng(list(EQUATIONS).index(name)).uniform(0.2, 1.5)
    t = np.linspace(cut, 2, 7)
    assert leg(name, cut, whole).value("x", t) == pytest.approx(whole.value("x", t), abs=2e-7)


def regulator(t0, order, **given):
    p = lag(t0, 2, order, **given)
    p.minimize(fo.integral(p["x"] ** 2 + p["u"] ** 2))
    return p


@settings(max_examples=3)
@given(st.floats(0.4, 1), st.floats(0.2, 1.7))
def test_the_tail_of_an_optimum_is_the_optimum_from_its_past(order, cut):
    whole = fo.solve(regulator(0, order, initial=1))
    tail, t = fo.solve(regulator(cut, order, past=whole)), np.linspace(cut, 2, 6)[1:-1]
    assert tail.value("u", t) == pytest.approx(whole.value("u", t), abs=2e-5)


@settings(max_examples=5)
@given(st.floats(0.2, 1), st.floats(0.01, 1e4))
def test_a_constant_past_changes_nothing(order, length):
    past = {"x": ([-length, 0], [2, 2])}
    runs = (
        fo.simulate(lag(0, 1, order, **own), {"u": 1}) for own in ({"past": past}, {"initial": 2})
    )
    assert next(runs).value("x", 1) == next(runs).value("x", 1)


def test_fit_and_solve_find_an_order_from_a_measured_past():
    times, t = np.linspace(0, 1, 3001) ** 2 - 1, np.linspace(0.05, 1, 20)
    p = fo.Problem(0, 1, past={"x": (times, 1 - erfcx(np.sqrt(times + 1)))})
    x, order = p.state("x"), p.variable("order", lower=0.3, upper=0.9, guess=0.8)
    p.subject_to(fo.caputo(x, order) == -x)
    assert fo.fit(p, t, {x: relaxed(t)}).value(order) == pytest.approx(0.5, abs=1e-5)
    p.minimize((fo.at(x, 1) - relaxed(1)) ** 2 + 1)
    assert fo.solve(p, fo.Spectral(1e-7)).value(order) == pytest.approx(0.5, abs=1e-3)


def test_a_free_end_a_vector_and_a_sensitivity():
    p = fo.Problem(0, fo.Free(1, 0.1, 5), past={"x": ([-1, 0], [[0, 1], [0, 2]])})
    x, k = p.state("x", size=2), p.parameter("k", 1)
    p.subject_to(fo.caputo(x, 0.6) == -k * p.control("u", lower=0, upper=1))
    p.subject_to(fo.at(x[1], p.tf) == 0.5)
    p.minimize(p.tf)
    best = fo.solve(p)
    assert fo.simulate(p, {"u": 1, "tf": best.objective}).value(
        x[1], best.objective
    ) == pytest.approx(0.5, abs=1e-7)
    above, below = (fo.solve(p, parameters={k: 1 + d}, guess=best).objective for d in (1e-3, -1e-3))
    assert best.sensitivity(k) == pytest.approx((above - below) / 2e-3, rel=1e-4)


def test_a_delay_reads_the_past_of_a_control():
    p = fo.Problem(0, 1, past={"u": ([-2, 0], [2, 0])})
    p.subject_to(fo.derivative(p.state("x", initial=0)) == fo.delay(p.control("u"), 0.5))
    assert fo.simulate(p, {"u": 1}).value("x", 1) == pytest.approx(0.625)


@pytest.mark.parametrize(
    ("past", "ends", "message"),
    [
        ({"x": ([-2, -1], [0, 1])}, {}, "past of 'x'.*gap before t0"),
        ({"x": ([-2, 0], [0, np.nan])}, {}, "past of 'x'.*nan"),
        ({"x": (-1, lambda t: np.sqrt(t + 0.5))}, {}, "past of 'x' is nan"),
        ({"x": ([0, -2], [0, 1])}, {}, "past of 'x'.*must increase"),
        ({"xx": ([-2, 0], [0, 1])}, {"initial": 1}, "'xx', which is no state"),
        ({"x": ([-2, 0], [0, 1])}, {"initial": 2}, "ends at 1.*p.jump"),
        ({"x": 3}, {}, r"must be \(times, values\)"),
        (3, {}, "must be a Solution"),
    ],
)
def test_a_bad_past_is_named(past, ends, message):
    with np.errstate(invalid="ignore"), pytest.raises(fo.ModelError, match=message):
        fo.simulate(lag(0, 1, past=past, **ends), {"u": 0})


def test_a_past_that_does_not_reach_is_named(charged):
    with pytest.raises(fo.ModelError, match="gap before t0=1"):
        lag(1, 2, past=charged)
    p = fo.Problem(0, 1, past=charged)
    x = p.state("x")
    p.subject_to(fo.derivative(x) == -fo.delay(x, 3))
    with pytest.raises(fo.ModelError, match="reaches back to t = -3"):
        fo.simulate(p)


def test_a_plot_can_show_the_past(charged):
    run = fo.simulate(lag(0, 1, past=charged), {"u": 0})
    starts = [
        min(line.get_xdata()[0] for line in run.plot(past=own).axes[0].lines)
        for own in (False, 0.5, True)
    ]
    assert starts == pytest.approx([0, -0.5, -1])
