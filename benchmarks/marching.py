"""The targets for simulation, against pycaputo and LSODA."""

import timeit
import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
from catalogue import ordinary_models
from measure import measure
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import PECE
from pycaputo.stepping import evolve
from rows import bounded, faster, grows

import fracopt as fo

ORDER, START = 0.7, (1.2, 2.8)


def pece(source, alpha, start, tf, steps):
    """Return the times and states of pycaputo's predictor-corrector."""
    stepper = PECE(
        ds=(CaputoDerivative(alpha),) * len(start),
        control=make_fixed_controller(tf / steps, tstart=0, nsteps=steps),
        source=source,
        y0=(np.array(start, dtype=float),),
        corrector_iterations=1,
    )
    events = [e for e in evolve(stepper, dtinit=tf / steps) if isinstance(e, StepCompleted)]
    return np.array([e.t for e in events]), np.array([e.y for e in events])


def _rates(x, y):
    return 1 - 4 * x + x**2 * y, 3 * x - x**2 * y


def _ours(tf, tol=1e-8):
    p = fo.Problem(0, tf)
    states = [p.state(name, initial=value) for name, value in zip("xy", START)]
    for state, rate in zip(states, _rates(*states)):
        p.subject_to(fo.caputo(state, ORDER) == rate)
    return fo.simulate(p, method=fo.Spectral(tol)).value("x", tf)


def _theirs(steps):
    return pece(lambda _, y: np.array(_rates(*y)), ORDER, START, 5, steps)[1][steps, 0]


def simulate():
    short, long, longest = (measure(partial(_ours, tf), partial(_ours, 1)) for tf in (5, 50, 500))
    theirs, exact = measure(partial(_theirs, 4000), partial(_theirs, 50)), _ours(5, 1e-12)
    yield faster("Simulating the Brusselator to t = 5", short, "PECE, 4,000 steps", theirs, 2)
    baseline = f"PECE: {abs(theirs.result - exact):.0e}"
    yield bounded("Its error", abs(short.result - exact), 1e-8, baseline=baseline)
    yield grows("The same to t = 50", long, "to t = 5", short, 20)
    yield grows("The same to t = 500", longest, "to t = 50", long, 20)


def _best(task):
    return min(timeit.repeat(task, number=1, repeat=3))


def _beside_lsoda(ode):
    """Return both times. LSODA gets the loosest tolerance at which it meets ours."""
    t = np.linspace(ode.t0, ode.tf, 50)
    exact = ode.by_scipy(t)
    sizes = np.maximum(abs(exact).max(axis=1), 1e-300)
    for rtol in 10.0 ** np.arange(-8, -14, -1):
        if (abs(ode.by_scipy(t, rtol, sizes) - exact).max(axis=1) <= 1e-8 * sizes).all():
            break
    names = [f"x{i}" for i in range(len(ode.start))]
    mine = _best(lambda: fo.simulate(ode.problem()).value(names, t))
    return mine, _best(lambda: ode.by_scipy(t, rtol, sizes))


def ordinary():
    odes = (ode for ode in ordinary_models.ODES.values() if ode.method == "LSODA")
    mine, theirs = np.array([_beside_lsoda(ode) for ode in odes]).T
    case = f"Simulating {mine.size} ordinary problems, in the geometric mean"
    times = f"{geometric_mean(mine):.2g} s", f"LSODA: {geometric_mean(theirs):.2g} s"
    yield bounded(case, geometric_mean(mine / theirs), 3, "×", *times)
    times = f"{mine.sum():.2g} s", f"LSODA: {theirs.sum():.2g} s"
    yield bounded("The same in total", mine.sum() / theirs.sum(), 3, "×", *times)


def _oscillator(alpha, tf):
    """Return how often it jumps from one branch to the other, and the estimate of its error."""
    p = fo.Problem(0, tf)
    x, v = p.state("x", initial=2), p.state("v", initial=0)
    p.subject_to(fo.caputo(x, alpha) == v)
    p.subject_to(fo.caputo(v, alpha) == 1000 * (1 - x**2) * v - x)
    with warnings.catch_warnings(action="ignore", category=fo.AccuracyWarning):
        run = fo.simulate(p)
    return int(np.count_nonzero(np.diff(np.sign(run.value(x))))), run.error_estimate


def stiff():
    """With a memory it jumps about every 2.5 from t = 1522 on, and at order 1 every 807."""
    fractional, whole = (
        measure(partial(_oscillator, alpha, 1650), partial(_ours, 1)) for alpha in (0.9, 1)
    )
    yield grows("Van der Pol, μ = 1000, to t = 1650, at 0.9", fractional, "at 1", whole, 10)
    (many, error), (few, _) = fractional.result, whole.result
    each = fractional.seconds / many / (whole.seconds / few)
    yield bounded("The same for each jump", each, 10, "×", f"{many} jumps", f"at 1: {few} jumps")
    yield bounded("Its estimated error at 0.9", error, 1e-8)


GROUPS = simulate, ordinary, stiff
