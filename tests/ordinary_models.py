"""Textbook initial-value problems, written once for fracopt and for SciPy.

A model is a function from time and the states to their rates. fracopt's elementary functions take
numbers too, so `solve_ivp` calls the very same function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import fracopt as fo
from fracopt import cos, exp, log, maximum, minimum, sign, sin, sqrt, tanh, where


@dataclass(frozen=True)
class Ode:
    rates: object
    start: tuple
    tf: float
    t0: float = 0.0
    #: SciPy's absolute tolerance, as a share of each state's largest size.
    floor: float = 1e-15
    #: The longest step that SciPy may take, so that it does not stride over a pulse.
    longest: float = np.inf
    method: str = "LSODA"

    def problem(self, alpha=1.0):
        p = fo.Problem(self.t0, self.tf)
        states = [p.state(f"x{i}", initial=value) for i, value in enumerate(self.start)]
        for x, rate in zip(states, self.rates(p.t, *states)):
            p.subject_to(fo.caputo(x, alpha) == rate)
        return p

    def by_scipy(self, t, rtol=1e-13, sizes=None):
        """Return a row for each state. A rough run finds the sizes that `floor` is a share of."""
        if sizes is None:
            guess = np.where(self.start, np.abs(self.start), 1e-12 * np.abs(self.start).max() or 1)
            dense = np.union1d(t, np.linspace(self.t0, self.tf, 200))
            sizes = np.abs(self.by_scipy(dense, 1e-6, guess)).max(axis=1)
        result = solve_ivp(
            lambda time, x: self.rates(time, *x),
            (self.t0, self.tf),
            self.start,
            self.method,
            t,
            rtol=rtol,
            atol=self.floor * rtol / 1e-13 * np.where(sizes > 0, sizes, 1.0),
            max_step=self.longest,
        )
        assert result.success, result.message
        return result.y


def _robertson(t, a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


def _hires(t, a, b, c, d, e, f, g, h):
    bound = 280 * f * h - 1.81 * g
    return (
        -1.71 * a + 0.43 * b + 8.32 * c + 0.0007,
        1.71 * a - 8.75 * b,
        -10.03 * c + 0.43 * d + 0.035 * e,
        8.32 * b + 1.71 * c - 1.12 * d,
        -1.745 * e + 0.43 * f + 0.43 * g,
        -280 * f * h + 0.69 * d + 1.71 * e - 0.43 * f + 0.69 * g,
        bound,
        -bound,
    )


def _oregonator(t, x, y, z):
    return 77.27 * (y + x * (1 - 8.375e-6 * x - y)), (z - (1 + x) * y) / 77.27, 0.161 * (x - z)


def _two_tanks(t, h, g):
    flow = 0.5 * sign(h - g) * sqrt(abs(h - g))
    return -flow, flow


def _cascade(t, h, g):
    return -0.5 * sqrt(maximum(h, 0)), 0.5 * sqrt(maximum(h, 0)) - 0.4 * sqrt(maximum(g, 0))


def _kepler(mu):
    def rates(t, x, y, vx, vy):
        cube = (x**2 + y**2) ** 1.5
        return vx, vy, -mu * x / cube, -mu * y / cube

    return rates


def _monod(t, cells, food):
    growth = 0.5 * food / (0.2 + food) * cells
    return growth, -2 * growth


def _enzyme(t, s, e, c, product):
    binding, release = 1e6 * s * e - 100 * c, 10 * c
    return -binding, release - binding, binding - release, release


def _sir(beta, size):
    return lambda t, s, i, r: (-beta * s * i / size, beta * s * i / size - 0.1 * i, 0.1 * i)


def _waning(t, s, e, i):
    new = 0.9 * s * i
    return 3e-4 * (1 - s) - new, new - 0.5 * e, 0.5 * e - 0.3 * i


def _neuron(t, v, m, h, n):
    def gate(x, opening, closing):
        return opening * (1 - x) - closing * x

    current = 10 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
    return (
        current,
        gate(m, 0.1 * (v + 40) / (1 - exp(-(v + 40) / 10)), 4 * exp(-(v + 65) / 18)),
        gate(h, 0.07 * exp(-(v + 65) / 20), 1 / (1 + exp(-(v + 35) / 10))),
        gate(n, 0.01 * (v + 55) / (1 - exp(-(v + 55) / 10)), 0.125 * exp(-(v + 65) / 80)),
    )


def _ignition(t, fuel, heat):
    burning = 1e9 * exp(-9000 / heat) * fuel
    return -burning, 300 * burning - 0.01 * (heat - 300)


def _rod(t, *x):
    row = [0, *x, 0]
    return [121 * (row[i] - 2 * row[i + 1] + row[i + 2]) for i in range(len(x))]


def _projectile(t, x, y, vx, vy):
    drag = 0.02 * sqrt(vx**2 + vy**2)
    return vx, vy, -drag * vx, -9.81 - drag * vy


def _rectifier(t, v):
    return [(1e-12 * (exp((5 * sin(314 * t) - v) / 0.026) - 1) - v / 1e3) / 1e-4]


ODES = {
    # Decay to nothing
    "fast decay": Ode(lambda t, x: [-100 * x], (1,), 1),
    "long decay": Ode(lambda t, x: [-x], (1,), 100),
    "very long decay": Ode(lambda t, x: [-x], (1,), 1e6),
    "gaussian": Ode(lambda t, x: [-2 * t * x], (1,), 30),
    "second order": Ode(lambda t, x: [-3 * x**2], (2,), 1e4),
    "saturated elimination": Ode(lambda t, x: [-10 * x / (0.5 + x)], (100,), 24),
    "sharp elimination": Ode(lambda t, x: [-10 * x / (1e-3 + x)], (100,), 24),
    "oral dose": Ode(lambda t, gut, c: [-1.5 * gut, 1.5 * gut - 0.2 * c], (500, 0), 240),
    "chain": Ode(lambda t, a, b, c: [-50 * a, 50 * a - b, b], (1, 0, 0), 60),
    "damped spring": Ode(lambda t, x, v: [v, -4 * x - 2 * v], (1, 0), 80),
    "cooling": Ode(lambda t, x: [-0.1 * (x - 20)], (90,), 1000),
    "radiation": Ode(lambda t, x: [-2.2e-12 * (x**4 - 300**4)], (1200,), 1e5),
    "rod": Ode(_rod, (1,) * 10, 10),
    "monod": Ode(_monod, (0.01, 10), 48),
    "outbreak": Ode(_sir(0.4, 1), (0.999, 0.001, 0), 600),
    # Stiffness
    "two rates": Ode(lambda t, x, y: [998 * x + 1998 * y, -999 * x - 1999 * y], (1, 0), 50),
    "prothero": Ode(lambda t, x: [-1e6 * (x - cos(t)) - sin(t)], (0,), 10),
    "robertson": Ode(_robertson, (1, 0, 0), 40),
    "long robertson": Ode(_robertson, (1, 0, 0), 1e9),
    "hires": Ode(_hires, (1, 0, 0, 0, 0, 0, 0, 0.0057), 321.8122),
    "oregonator": Ode(_oregonator, (1, 2, 3), 100),
    "stiff van der pol": Ode(lambda t, x, v: [v, 1000 * (1 - x**2) * v - x], (2, 0), 700),
    "flame": Ode(lambda t, x: [x**2 - x**3], (1e-3,), 2000),
    "enzyme": Ode(_enzyme, (1e-3, 1e-6, 0, 0), 500),
    "ignition": Ode(_ignition, (1, 350), 200),
    "rectifier": Ode(_rectifier, (0,), 0.04, longest=1e-4),
    "neuron": Ode(_neuron, (-65, 0.05, 0.6, 0.32), 20),
    # States at rest
    "rest at zero": Ode(lambda t, x: [-x], (0,), 10),
    "rest at one": Ode(lambda t, x: [x * (1 - x)], (1,), 10),
    "rest by rounding": Ode(lambda t, x: [0.3 - 3 * x], (0.1,), 10),
    "no infection": Ode(_sir(0.4, 1), (1, 0, 0), 100),
    "a constant": Ode(lambda t, x, k: [-k * x, 0 * k], (1, 2), 30),
    "late start": Ode(lambda t, x, y: [1 - x, maximum(x - 0.5, 0)], (0, 0), 5),
    "late step": Ode(lambda t, x: [where(t > 5, 1, 0) - x], (0,), 10, longest=0.1),
    "integrators": Ode(lambda t, a, b, c, d: [1 + 0 * a, a, b, c**3], (0, 0, 0, 0), 3),
    "hanging pendulum": Ode(lambda t, x, v: [v, -9.81 * sin(x) - v], (2, 0), 100),
    # Many decades
    "growth": Ode(lambda t, x: [x], (1,), 100, floor=1e-60),
    "logistic": Ode(lambda t, x: [x * (1 - x / 1e9)], (1e-3,), 60, floor=1e-28),
    "gompertz": Ode(lambda t, x: [0.1 * x * log(1e12 / x)], (1,), 200, floor=1e-28),
    "trough": Ode(lambda t, x: [2 * (t - 6) * x], (1,), 12, floor=1e-32),
    "deep cycles": Ode(lambda t, x, y: [x - x * y, x * y - y], (20, 1), 40, floor=1e-24),
    "one case": Ode(_sir(0.3, 8e7), (8e7, 1, 0), 365, floor=1e-22),
    "second wave": Ode(_waning, (0.99, 0, 0.01), 4000, floor=1e-80),
    "deep trough": Ode(lambda t, x: [2 * (t - 12) * x], (1,), 24, floor=1e-90),
    "seeded": Ode(lambda t, x: [1e-30 + x * (1 - x)], (0,), 100, floor=1e-50),
    # Kinks
    "draining tank": Ode(lambda t, h: [-0.5 * sqrt(maximum(h, 0))], (4,), 12),
    "filling tank": Ode(lambda t, h: [1 - sqrt(maximum(h, 0))], (0,), 40),
    "tank cascade": Ode(_cascade, (4, 0), 30),
    "half order": Ode(lambda t, x: [-(maximum(x, 0) ** 0.3)], (1,), 3),
    "zero order": Ode(lambda t, x: [where(x > 0, -1, 0)], (2,), 5),
    "quadratic drag": Ode(lambda t, x, v: [v, -x - 0.5 * v * abs(v)], (2, 0), 20),
    "saturation": Ode(lambda t, x: [minimum(maximum(5 * (3 - x), -1), 1)], (0,), 20),
    "contact": Ode(lambda t, x, v: [v, -9.81 + maximum(-1e3 * x, 0) - 0.3 * v], (1, 0), 3),
    "relay": Ode(lambda t, x, v: [v, -sign(x)], (1, 0), 5),
    "smooth friction": Ode(lambda t, x, v: [v, -10 * x - 1.962 * tanh(1e3 * v)], (1, 0), 20),
    "rectified input": Ode(lambda t, x: [abs(sin(3 * t)) - x], (0,), 10),
    # Long horizons
    "oscillator": Ode(lambda t, x, v: [v, -x], (1, 0), 300),
    "van der pol": Ode(lambda t, x, v: [v, (1 - x**2) * v - x], (2, 0), 50),
    "predators": Ode(lambda t, x, y: [1.5 * x - x * y, x * y - 3 * y], (10, 5), 15),
    "brusselator": Ode(lambda t, x, y: [1 - 4 * x + x**2 * y, 3 * x - x**2 * y], (1.5, 3), 20),
    "lorenz": Ode(
        lambda t, x, y, z: [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z], (1, 1, 1), 5
    ),
    "ellipse": Ode(_kepler(1), (0.4, 0, 0, 2), 20, method="DOP853"),
    "projectile": Ode(_projectile, (0, 0, 30, 40), 8),
    "pulse": Ode(lambda t, x: [200 * exp(-(((t - 6) / 0.01) ** 2)) - x], (0,), 10, longest=0.01),
    # Any units
    "nanoseconds": Ode(lambda t, q: [(5 - q / 1e-12) / 1e3], (0,), 1e-7),
    "geological": Ode(lambda t, n, m: [-4.9e-18 * n, 4.9e-18 * n - 3e-13 * m], (6e23, 0), 1e18),
    "earth": Ode(_kepler(1.327e20), (1.496e11, 0, 0, 29780), 3.2e7),
    "calendar": Ode(lambda t, x: [0.03 * x * (1 - x / 1.1e10)], (2.5e9,), 2100, t0=1950),
    "epoch": Ode(lambda t, x: [(20 - x) / 600], (80,), 1.7e9 + 86400, t0=1.7e9),
    "tiny and huge": Ode(lambda t, x, y: [-x, 1e-30 * x - 5 * y], (1e15, 1e-16), 50),
}

#: Models that come to rest on a switch, where SciPy's steps shrink without end.
SLIDING = {
    "two tanks": Ode(_two_tanks, (4, 0), 10),
    "dry friction": Ode(lambda t, x, v: [v, -10 * x - 1.962 * sign(v)], (1, 0), 20),
    "thermostat": Ode(lambda t, x: [where(x < 20, 3, 0) - 0.1 * (x - 15 + t)], (15,), 40),
    "stick and slip": Ode(lambda t, v: [2 * sin(t) - sign(v)], (0,), 10),
}
