"""Everyday fits, judged by SciPy's least squares around its own integrator."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fracopt as fo
from fracopt import maximum, sqrt, where


def outbreak(t, s, i, beta, recovery):
    return -beta * s * i / 1e3, beta * s * i / 1e3 - recovery * i


def culture(t, cells, food, fastest, half):
    growth = fastest * food / (half + food) * cells
    return growth, -2 * growth


def exchange(t, blood, tissue, cleared, out, back):
    return back * tissue - (cleared + out) * blood, out * blood - back * tissue


# The rates, the initial values, the horizon, the true numbers and their guesses. The last state is
# the one that is measured.
FITS = {
    "first order": (lambda t, x, k: [-k * x], [5], 100, [0.8], [0.1]),
    "second order": (lambda t, x, k: [-k * x**2], [2], 20, [0.7], [3]),
    "free order": (lambda t, x, k, n: [-k * maximum(x, 0) ** n], [3], 8, [0.5, 1.4], [1, 1]),
    "consecutive": (lambda t, a, b, j, k: [-j * a, j * a - k * b], [1, 0], 40, [2, 0.3], [1, 0.1]),
    "reversible": (lambda t, a, j, k: [k * (1 - a) - j * a], [1], 10, [0.9, 0.3], [0.3, 1]),
    "saturated": (lambda t, x, v, k: [-v * x / (k + x)], [100], 24, [10, 8], [5, 1]),
    "oral dose": (
        lambda t, g, c, a, e: [-a * g, a * g / 20 - e * c],
        [500, 0],
        72,
        [1.5, 0.2],
        [1, 0.1],
    ),
    "two compartments": (exchange, [100, 0], 48, [0.3, 0.8, 0.4], [0.2, 0.5, 0.5]),
    "infusion": (lambda t, c, r, k: [where(t < 2, r, 0) - k * c], [0], 12, [4, 0.5], [1, 1]),
    "outbreak": (outbreak, [999, 1], 150, [0.4, 0.1], [0.3, 0.15]),
    "logistic": (lambda t, x, r, top: [r * x * (1 - x / top)], [1e3], 40, [0.6, 1e9], [0.5, 5e8]),
    "culture": (culture, [0.05, 10], 30, [0.5, 2], [0.4, 1]),
    "cooling": (lambda t, x, k, room: [k * (room - x)], [90], 3600, [2e-3, 21], [1e-2, 15]),
    "radiation": (lambda t, x, k: [k * (300**4 - x**4)], [1200], 2000, [2e-12], [1e-12]),
    "draining": (lambda t, h, k: [-k * sqrt(maximum(h, 0))], [4], 12, [0.5], [0.3]),
    "spring": (lambda t, v, x, k, c: [-k * x - c * v, v], [0, 1], 30, [4, 1.5], [3, 1]),
    "gear change": (lambda t, x, a, b: [where(x < 1, a, b) - x / 4], [0], 6, [2, 0.5], [1.5, 1]),
}


def problem(name, alpha):
    rates, start, tf, _, guesses = FITS[name]
    p = fo.Problem(0, tf)
    states = [p.state(f"x{i}", initial=value) for i, value in enumerate(start)]
    numbers = [p.variable(f"k{j}", lower=0, guess=guess) for j, guess in enumerate(guesses)]
    for state, rate in zip(states, rates(p.t, *states, *numbers)):
        p.subject_to(fo.caputo(state, alpha) == rate)
    return p, states[-1], tf * np.linspace(0, 1, 31)[1:] ** 2


@pytest.mark.parametrize("name", FITS)
def test_a_fit_agrees_with_scipy(name):
    (rates, start, tf, truth, _), (p, measured, t) = FITS[name], problem(name, 1)

    def predicted(shares):
        def f(time, x):
            return rates(time, *x, *shares * truth)

        return solve_ivp(f, (0, tf), start, "DOP853", t, rtol=1e-10, atol=1e-11).y[-1]

    clean = predicted(ones := np.ones(len(truth)))
    values = clean + 0.005 * np.ptp(clean) * np.random.default_rng(1).normal(size=t.size)
    theirs = least_squares(
        lambda shares: predicted(shares) - values, ones, "3-point", diff_step=1e-4
    )
    errors = np.sqrt(
        np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)) * 2 * theirs.cost / (30 - len(truth))
    )
    ours = fo.fit(p, t, {measured: values})
    assert ours.status == "fitted"
    assert (abs(np.array(list(ours.values.values())) / truth - theirs.x) < 0.01 * errors).all()
    assert [ours.stderr(own) for own in ours.names] == pytest.approx(errors * truth, rel=1e-2)


@pytest.mark.parametrize("alpha", [0.9, 0.5])
@pytest.mark.parametrize("name", FITS)
@pytest.mark.long
def test_with_memory_it_recovers_the_numbers_that_made_the_data(name, alpha):
    (p, measured, t), truth, method = problem(name, alpha), FITS[name][3], fo.Spectral(1e-5)
    numbers = {f"k{j}": value for j, value in enumerate(truth)}
    values = fo.simulate(p, numbers, method).value(measured, t)
    # Noise that alternates is neither correlated nor able to move a smooth curve.
    noisy = values + 1e-6 * np.ptp(values) * (-1) ** np.arange(t.size)
    assert fo.fit(p, t, {measured: noisy}, method=method).values == pytest.approx(numbers, rel=2e-2)
