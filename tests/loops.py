"""Small problems for the tests of a receding horizon."""

import numpy as np

import fracopt as fo


def lag(order=0.7, gain=1.0, load=0.0, *, limit=None, soft=None, length=2, hold=None, past=None):
    """A first-order lag that follows a target, with a cost on its moves."""
    p = fo.Problem(0, length, past=past)
    x = p.state("x", initial=None if past else 0)
    u = p.control("u", lower=0, upper=3, hold=hold or 4 * length)
    p.subject_to(fo.caputo(x, order) == gain * u - x + load)
    if limit is not None:
        p.subject_to(x <= p.parameter("limit", limit), soft=soft)
    target = p.parameter("target", 1)
    p.minimize(fo.integral((x - target) ** 2) + 0.1 * fo.moves(u) @ fo.moves(u))
    return p


def inputs_of(run, name="u"):
    """The input of each step of a closed loop."""
    times = run.steps["t"].to_numpy()
    return run.value(name, times + 0.25 * np.diff(times).min())
