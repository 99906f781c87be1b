"""The shuttle's re-entry as a user would write it in plain CasADi, with Radau collocation."""

import casadi as ca
import numpy as np
from baselines import QUIET

# Height, longitude, latitude, speed, climb and heading, in units that make each about 1.
SIZES = np.array([1e5, 1, 1, 1e4, 1, 1])
STEEP = np.radians(89)


def _rates():
    x, u = ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    height, _, north, speed, climb, heading = ca.vertsplit(x * SIZES)
    radius, degrees = 20_902_900 + height, u[0] * 180 / np.pi
    gravity, level = 0.14076539e17 / radius**2, speed * ca.cos(climb) / radius
    load = 0.002378 * ca.exp(-height / 23_800) * speed**2 * 2690 / 2 / (203_000 / 32.174)
    lift = load * (0.029244 * degrees - 0.20704)
    drag = load * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
    turning = lift * ca.sin(u[1]) / (speed * ca.cos(climb))
    rates = ca.vertcat(
        speed * ca.sin(climb),
        level * ca.sin(heading) / ca.cos(north),
        level * ca.cos(heading),
        -drag - gravity * ca.sin(climb),
        (lift * ca.cos(u[1]) - gravity * ca.cos(climb)) / speed + level,
        turning + level * ca.sin(heading) * ca.tan(north),
    )
    return ca.Function("rates", [x, u], [rates / SIZES])


def shuttle(pieces=25, count=6):
    """Return the cross range, from the same guesses and bounds as fracopt's model."""
    points, n = ca.collocation_points(count, "radau"), pieces * count
    slopes = ca.collocation_coeff(points)[0]
    x, u, length = ca.MX.sym("x", 6, n + 1), ca.MX.sym("u", 2, n), ca.MX.sym("length")
    defects = ca.hcat([x[:, k : k + count + 1] @ slopes for k in range(0, n, count)])
    defects -= 2000 * length / pieces * _rates().map(n)(x[:, 1:], u)
    shares = np.r_[0, (np.arange(pieces)[:, None] + points).ravel() / pieces]
    first = np.array([2.6, 0, 0, 2.56, np.radians(-1), np.pi / 2])
    last = np.array([0.8, np.radians(75), np.radians(25), 0.25, np.radians(-5), np.radians(10)])
    states = first + shares[:, None] * (last - first)
    controls = np.radians(np.column_stack([np.full(n, 17.4), -75 * (1 - shares[1:])]))
    lower = np.tile([0, 0, -STEEP, 0.05, -STEEP, 0], (n + 1, 1))
    upper = np.tile([np.inf, STEEP, STEEP, np.inf, STEEP, np.pi / 2], (n + 1, 1))
    for limits in (lower, upper):
        limits[0], limits[-1, [0, 3, 4]] = first, last[[0, 3, 4]]
    nlp = {"x": ca.veccat(x, u, length), "f": -x[2, -1], "g": ca.vec(defects)}
    solver = ca.nlpsol("radau", "ipopt", nlp, QUIET)
    result = solver(
        x0=np.r_[states.ravel(), controls.ravel(), 1],
        lbx=np.r_[lower.ravel(), np.tile([-np.pi / 2, -STEEP], n), 0],
        ubx=np.r_[upper.ravel(), np.tile([np.pi / 2, np.radians(1)], n), np.inf],
        lbg=0,
        ubg=0,
    )
    assert solver.stats()["success"]
    return -float(result["f"])
