"""The targets for simulation, against pycaputo."""

from functools import partial

import numpy as np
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


GROUPS = (simulate,)
