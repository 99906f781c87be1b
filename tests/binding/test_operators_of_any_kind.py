"""Delays, orders that are not fixed, and kernels."""

from math import gamma

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import fracopt as fo
from fracopt._discretisation.kernel import Kernel

METHODS = [fo.Spectral(), fo.GrunwaldLetnikov(61), fo.Trapezoidal(40, 2)]


def control_problem(left, tf=1, weight=1):
    p = fo.Problem(0, tf)
    x, u = p.state("x", initial=1), p.control("u")
    p.subject_to(left(p, x, u) == u, name="dynamics")
    p.minimize(weight * fo.integral(x**2 + u**2))
    return p


@pytest.mark.parametrize(
    ("alpha", "values"),
    [
        (1, (2 + np.tanh(1), 1.647874193, 4.796798688)),
        (0.8, (2.704621486, 1.668382695, 4.82132152)),
    ],
)
def test_the_delay_problems(alpha, values):
    """Product integration in plain NumPy, extrapolated, gives these values to seven digits."""

    def late(x):
        return fo.caputo(x, alpha) - fo.delay(x, 1, history=1)

    problems = [fo.models.build("delayed", alpha=alpha)]
    problems.append(control_problem(lambda p, x, u: late(x), 2, 0.5))
    problems.append(control_problem(lambda p, x, u: late(x) - p.t * x, 2))
    for p, value in zip(problems, values):
        assert fo.solve(p).objective == pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(("history", "value"), [(lambda t: 1 + t, -3 / 8), (1, -1 / 6), (0, -0.5)])
def test_a_delayed_initial_value_problem(history, value):
    p = fo.Problem(0, 3)
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == -fo.delay(x, 1, history=history))
    for method, slack in (
        (None, 1e-9),
        (fo.GrunwaldLetnikov(1000), 5e-3),
        (fo.Trapezoidal(1000), 2e-3),
    ):
        assert fo.simulate(p, method=method).value(x, 3) == pytest.approx(value, abs=slack)


@pytest.mark.parametrize("method", [fo.Spectral(1e-6), *METHODS[1:]])
def test_delays_of_any_length_replay_and_agree_on_both_back_ends(method):
    def left(p, x, u):
        late = sum(fo.delay(x, tau, history=0.5) for tau in (0.003, 0.5**0.5, 2))
        return fo.caputo(x, 0.7) + late / 3 - fo.delay(u, 0.37, history=0) / 4

    p = control_problem(left)
    sol = fo.solve(p, method)
    assert fo.simulate(p, sol, method).objective == pytest.approx(sol.objective, rel=1e-6)
    if sol.error_estimate is None:
        other = fo.solve(p, method, backend="pyomo")
        np.testing.assert_allclose(
            other.multiplier("dynamics"), sol.multiplier("dynamics"), atol=1e-7
        )


def test_a_delayed_derivative_makes_a_neutral_equation():
    p = fo.Problem(0, 3)
    x = p.state("x", initial=0)
    p.subject_to(fo.derivative(x) == 1 + fo.delay(fo.derivative(x), 1, history=0) / 2)
    assert fo.simulate(p).value(x, 3) == pytest.approx(1 + 1.5 + 1.75, rel=1e-9)


PLAIN = {
    "constant function": lambda p, x, u: fo.caputo(x, fo.known(lambda t: 0.6 + 0 * t)) + x,
    "pinned variable": lambda p, x, u: fo.caputo(x, p.variable("a", lower=0.6, upper=0.6)) + x,
    "zero delay": lambda p, x, u: fo.caputo(x, 0.6) + fo.delay(x, 0, history=9),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PLAIN)
def test_a_special_case_is_the_plain_operator(name, method):
    plain = fo.solve(control_problem(lambda p, x, u: fo.caputo(x, 0.6) + x), method).objective
    assert fo.solve(control_problem(PLAIN[name]), method).objective == pytest.approx(plain, 1e-10)


@pytest.mark.parametrize(("method", "slack"), list(zip(METHODS, [1e-8, 1e-2, 1e-10])))
def test_the_power_kernel_is_the_fractional_integral(method, slack):
    def kernel(s):
        return s**-0.4 / gamma(0.6)

    plain = control_problem(lambda p, x, u: fo.derivative(x) + fo.fractional_integral(x, 0.6), 2)
    p = control_problem(lambda p, x, u: fo.derivative(x) + fo.convolution(x, kernel), 2)
    sol = fo.solve(p, method, backend="pyomo")
    assert sol.objective == pytest.approx(fo.solve(plain, method).objective, rel=slack)
    assert fo.simulate(p, sol, method).objective == pytest.approx(sol.objective, rel=1e-8)


@given(st.floats(0.05, 1), st.floats(0, 50), st.floats(1e-6, 0.4), st.floats(0.01, 1.4))
def test_a_kernels_moments_are_mpmaths(power, rate, width, reach):
    kernel = Kernel(lambda s: s ** (power - 1) * np.exp(-rate * s), "k")
    age = reach * width
    found = kernel.integrals(4, width, np.array([age]), np.array([age - width]))[0, 3]

    def integrand(root):
        s = root ** (1 / power)
        return mpmath.exp(-rate * s) * mpmath.legendre(3, 2 * (age - s) / width - 1) / power

    with mpmath.workdps(25):
        expected = mpmath.quad(integrand, np.linspace(max(age - width, 0), age, 3) ** power)
    assert found == pytest.approx(float(expected), abs=1e-10 * age**power / power)


def test_blended_orders_are_mpmaths():
    p = fo.Problem(0, 2)
    x, alpha = p.state("x", initial=0), 0.2 + 0.4 * p.t
    p.subject_to(fo.derivative(x) == fo.cos(p.t))
    spread = fo.distributed(x, np.exp, (0.1, 0.9))
    found = [fo.caputo(x, alpha), fo.fractional_integral(x, alpha), spread]

    def of_sine(order, t=1.5):
        return mpmath.fsum(
            (-1) ** k * t ** (2 * k + 1 - order) * mpmath.rgamma(2 * k + 2 - order)
            for k in range(20)
        )

    expected = (
        of_sine(0.8),
        of_sine(-0.8),
        mpmath.quad(lambda a: mpmath.exp(a) * of_sine(a), [0.1, 0.9]),
    )
    np.testing.assert_allclose(fo.simulate(p).value(found, 1.5), np.array(expected, float), 1e-8)


@pytest.mark.parametrize("name", ["varying_order", "distributed_order"])
@pytest.mark.parametrize(("method", "slack"), list(zip(METHODS, [300 * 1e-8, 1e-2, 1e-3])))
def test_the_identities_of_varying_and_distributed_orders(name, method, slack):
    backend = "pyomo" if isinstance(method, fo.GrunwaldLetnikov) else "casadi"
    assert fo.solve(fo.models.build(name), method, backend=backend).errors()["x"] < slack


def relaxation(**bounds):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, p.variable("alpha", **bounds)) == -x)
    p.minimize(fo.integral((x - special.erfcx(fo.sqrt(p.t))) ** 2))
    return p


@pytest.mark.parametrize("guess", [0.15, 0.95])
def test_an_unknown_order_is_recovered(guess):
    sol = fo.solve(relaxation(lower=0.1, upper=1, guess=guess))
    assert sol.value("alpha") == pytest.approx(0.5, abs=1e-6) and sol.value("x", 0) == 1
    assert list(sol.to_frame()) == ["t", "x", "alpha"]


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(30), fo.Trapezoidal(30, 2)])
def test_on_a_grid_an_unknown_order_is_the_best_of_the_fixed_ones(method):
    p = relaxation(lower=0.1, upper=1)
    sol = fo.solve(p, method, backend="pyomo")
    fixed = fo.solve(p, method, parameters={"alpha": sol.value("alpha")})
    assert fixed.objective == pytest.approx(sol.objective, rel=1e-6)
    assert abs(fixed.sensitivity("alpha")) < 1e-8


def test_an_unknown_order_above_1_with_a_final_value():
    p = fo.Problem(0, 1)
    alpha, x = (
        p.variable("alpha", lower=1.1, upper=2),
        p.state("x", initial=0, initial_slope=1, final=2),
    )
    p.subject_to(fo.caputo(x, alpha) == gamma(2.5))
    p.minimize(alpha)
    assert fo.solve(p, fo.Spectral(1e-6)).objective == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize(("method", "slack"), list(zip(METHODS, [1e-7, 2e-2, 1e-3])))
def test_a_derivative_of_an_expression(method, slack):
    p = control_problem(lambda p, x, u: fo.exp(-p.t) * fo.caputo(fo.exp(p.t) * x, 0.5) + x)
    sol, t = fo.simulate(p, {"u": 0}, method), np.array([0, 0.5, 1])
    np.testing.assert_allclose(sol.value("x", t), np.exp(-t) * special.erfcx(t**0.5), atol=slack)
    best = fo.solve(p, method)
    assert fo.simulate(p, best, method).objective == pytest.approx(best.objective, rel=1e-7)


def bounded_kernel():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.convolution(fo.derivative(x), lambda s: np.exp(-s)) == -x)
    p.minimize(fo.integral(x))
    return p


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: relaxation(lower=0.1), "needs bounds"),
        (lambda: relaxation(lower=0.5, upper=1.5), "from 0.5 to 1.5"),
        (lambda: control_problem(lambda p, x, u: fo.caputo(x, 0.5 + p.t)), r"inside \(0, 1\]"),
        (lambda: control_problem(lambda p, x, u: fo.delay(x, 1, history=0), fo.Free(2)), "sweep"),
        (
            lambda: control_problem(lambda p, x, u: fo.delay(x, p.variable("L"), history=0)),
            "fo.fit",
        ),
        (
            lambda: control_problem(lambda p, x, u: fo.convolution(x, np.reciprocal)),
            "not integrable",
        ),
        (lambda: control_problem(lambda p, x, u: fo.distributed(x, np.sign, (1, 0))), "low, high"),
        (lambda: bounded_kernel(), "no continuous solution"),
    ],
)
def test_what_cannot_be_built_is_refused(build, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.solve(build())


@pytest.mark.parametrize("method", METHODS)
def test_an_optimum_that_jumps_past_a_bounded_kernel_gets_a_warning(method):
    p = control_problem(
        lambda p, x, u: x + 2 * fo.convolution(fo.derivative(x), lambda s: np.exp(-s))
    )
    with pytest.warns(fo.AccuracyWarning, match="no continuous optimum"):
        assert fo.solve(p, method).objective == pytest.approx(0.273, rel=0.1)
