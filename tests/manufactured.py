"""Seeded problems whose optimum is known because it was chosen first."""

from math import gamma

import numpy as np

import fracopt as fo


def control_problem(seed):
    """A convex control problem with a singular state, control and costate.

    The state is x0 + s d + c d^b and the costate m e^g, with d and e the distances from the
    operator's end and from the other one. The targets are then set to make them optimal.
    """
    random = np.random.default_rng(seed)
    alpha = round(random.uniform(0.1, 1.9), 2)
    side = random.choice(["left", "right"]).item()
    length, t0 = 10 ** random.uniform(-2, 2), random.choice([0.0, -1.0, 3.0]).item()
    b = max(alpha + random.uniform(-0.3, 1.5), 1.05 if alpha > 1 else 0.1)
    g = max(alpha + random.uniform(-0.25, 1.5), 0.1)
    x0, c, m, k = random.uniform(0.5, 2, 4)
    s = random.uniform(-1, 1) if alpha > 1 else 0.0

    p = fo.Problem(t0, t0 + length)
    tf = t0 + length
    d, e = ((p.t - t0) / length, (tf - p.t) / length)[:: 1 if side == "left" else -1]
    end, direction = ("initial", 1) if side == "left" else ("final", -1)
    ends = {end: x0} | ({f"{end}_slope": direction * s / length} if alpha > 1 else {})
    x, u = p.state("x", **ends), p.control("u")
    derivative = length**alpha * fo.caputo(x, alpha, side)
    p.subject_to(derivative == -k * x + u, name="dynamics")

    state = x0 + s * d + c * d**b
    control = c * gamma(b + 1) / gamma(b + 1 - alpha) * d ** (b - alpha) + k * state
    q = m * gamma(g + 1) / gamma(g + 1 - alpha)
    costate = m * e**g
    adjoint = q * e ** (g - alpha) + k * costate
    p.minimize(fo.integral((x - state - adjoint) ** 2 + (u - control + costate) ** 2) / 2)
    optimum = (
        q**2 / (2 * (g - alpha) + 1)
        + 2 * q * k * m / (2 * g - alpha + 1)
        + (k**2 + 1) * m**2 / (2 * g + 1)
    )
    p.set_exact({x: state}, objective=length * optimum / 2)
    return p


def variational_problem(seed):
    """Least squares on two derivatives of d^b, of any kinds, with one or both ends fixed."""
    random = np.random.default_rng(seed)
    alpha = round(random.uniform(0.1, 1.9), 2)
    lower = round(alpha * random.uniform(0.2, 0.9), 2)
    side = random.choice(["left", "right"]).item()
    length = 10 ** random.uniform(-2, 2)
    b = max(alpha + random.uniform(-0.3, 2), 1.05 if alpha > 1 else 0.1)
    operator = (fo.caputo, fo.riemann_liouville)[random.integers(2)]

    p = fo.Problem(0, length)
    d = (p.t if side == "left" else length - p.t) / length
    near, far = ("initial", "final")[:: 1 if side == "left" else -1]
    ends = {near: 0} | ({far: 1} if alpha > 0.6 else {})
    x = p.state("x", **ends, **({f"{near}_slope": 0} if alpha > 1 else {}))
    misses = [
        length**a * operator(x, a, side) - gamma(b + 1) / gamma(b + 1 - a) * d ** (b - a)
        for a in (alpha, lower)
    ]
    p.minimize(fo.integral(misses[0] ** 2 + misses[1] ** 2 + (x - d**b) ** 4 + d**0.3))
    p.set_exact({x: d**b}, objective=length / 1.3)
    return p
