"""Models in their users' own units, each of a kind that is hard in its own way."""

from math import gamma, pi, radians

import fracopt as fo


def states(p, lower=None, **initial):
    return [p.state(name, initial=value, lower=lower) for name, value in initial.items()]


def rates(p, alpha, given):
    for state, rate in given.items():
        p.subject_to(fo.caputo(state, alpha) == rate)


def catalyst(alpha=1):
    """COPS 3. A singular arc."""
    p = fo.Problem(0, 1)
    (a, b), u = states(p, a=1, b=0), p.control("u", lower=0, upper=1, guess=0)
    rates(p, alpha, {a: u * (10 * b - a), b: u * (a - 10 * b) - (1 - u) * b})
    p.minimize(fo.at(a + b, 1) - 1)
    return p


def robot_arm(alpha=1):
    """COPS 3. Three bang-bang controls."""
    p = fo.Problem(0, fo.Free(1, 0))
    reach = p.state("reach", initial=4.5, final=4.5, lower=0, upper=5)
    swing = {"lower": -pi, "upper": pi, "guess": 2 * pi / 3 * p.t**2}
    turn = p.state("turn", initial=0, final=2 * pi / 3, **swing)
    tilt = p.state("tilt", initial=pi / 4, final=pi / 4, lower=0, upper=pi)
    inertia = ((5 - reach) ** 3 + reach**3) / 3
    for x, mass in {reach: 5, turn: inertia * fo.sin(tilt) ** 2, tilt: inertia}.items():
        guess = 4 * pi / 3 * p.t if x is turn else None
        speed = p.state(f"{x} speed", initial=0, final=0, guess=guess)
        rates(
            p, alpha, {x: speed, speed: p.control(f"{x} force", lower=-1, upper=1, guess=0) / mass}
        )
    p.minimize(p.tf)
    return p


def lander(alpha=1):
    """Below order 1 it is infeasible, since a Caputo derivative is negative at a minimum."""
    p = fo.Problem(0, fo.Free(4, 0, 1000))
    h, v = p.state("h", initial=10, final=0, lower=0), p.state("v", initial=-2, final=0)
    u = p.control("u", lower=0, upper=3)
    rates(p, alpha, {h: v, v: u - 1.5})
    p.minimize(fo.integral(u))
    return p


def cell_culture():
    """Nothing is free, and there is a pole at glucose = -1."""
    p = fo.Problem(0, 120)
    x, g, q = states(p, cells=2e8, glucose=25, glutamine=4)
    growth = 0.044 * g / (1 + g) * q / (0.22 + q)
    rates(p, 1, {x: (growth - 1e-4 / (growth + 0.01)) * x})
    rates(p, 1, {g: (653 - g) / 3000 - (growth / 2.2e8 + 1.1e-10) * x})
    rates(p, 1, {q: (58.8 - q) / 3000 - growth / 1.5e9 * x - 0.001 * q})
    p.minimize(fo.at(x, 120))
    return p


def brusselator(tf=100, b=3, start=(1.2, 2.8)):
    p = fo.Problem(0, tf)
    x, y = states(p, x=start[0], y=start[1])
    rates(p, 0.8, {x: 1 - (b + 1) * x + x**2 * y, y: b * x - x**2 * y})
    p.minimize(fo.at(x, tf))
    return p


def singular_weight():
    """The least eigenvalue of a fractional Sturm-Liouville problem."""
    p = fo.Problem(-1, 1)
    y = p.state("y", initial=0, guess=1 + p.t)
    p.subject_to(fo.integral(y**2 / (1 - p.t**2) ** 0.6) == 1)
    p.minimize(fo.integral(fo.riemann_liouville(y, 0.6) ** 2))
    p.set_exact(objective=gamma(1.6) / gamma(0.4))
    return p


def cart_pole():
    """A swing-up, which starts far from its end values."""
    p = fo.Problem(0, 2)
    x = p.state("x", initial=0, final=1, lower=-2, upper=2)
    angle = p.state("angle", initial=0, final=pi)
    v, spin = p.state("v", initial=0, final=0), p.state("spin", initial=0, final=0)
    u, s, c = p.control("u", lower=-20, upper=20), fo.sin(angle), fo.cos(angle)
    push, mass = u + 0.15 * s * spin**2, 1 + 0.3 * s**2
    rates(p, 1, {x: v, angle: spin})
    rates(p, 0.9, {v: (push + 2.943 * c * s) / mass, spin: -2 * (c * push + 12.753 * s) / mass})
    p.minimize(fo.integral(u**2))
    return p


def hospital_cap():
    """Seven compartments from 0 to 1e7, two controls and a limit on a state."""
    p = fo.Problem(0, 150)
    s, e, i, a, h, r, d = states(p, lower=0, S=1e7 - 60, E=40, I=10, A=10, H=0, R=0, D=0)
    u, w = p.control("distance", lower=0, upper=0.7), p.control("vaccine", lower=0, upper=0.01)
    caught = (1 - u) * 0.9e-7 * s * (i + a / 2)
    rates(p, 0.9, {s: -caught - w * s, e: caught - e / 4, i: 0.15 * e - i / 5})
    rates(p, 0.9, {a: e / 10 - 0.15 * a, h: 0.02 * i - h / 10, d: 0.015 * h})
    rates(p, 0.9, {r: 0.18 * i + 0.15 * a + 0.085 * h + w * s})
    p.subject_to(h <= 2e4)
    p.minimize(fo.integral(1e-5 * i + u**2 + 1e4 * w**2) + 1e-4 * fo.at(d, 150))
    return p


def fast_charge():
    """Mixed orders, a free final time, and limits on heat and voltage."""
    p = fo.Problem(0, fo.Free(2000, 100, 1e4))
    charge, z = p.state("charge", initial=0.1, final=0.8), p.state("z", initial=0)
    heat, i = p.state("temperature", initial=25, upper=38), p.control("i", lower=0, upper=10)
    rates(p, 1, {charge: i / 9000, heat: (0.03 * i**2 + z * i - 0.15 * (heat - 25)) / 45})
    rates(p, 0.6, {z: (0.02 * i - z) / 60**0.6})
    p.subject_to(3.4 + 0.7 * charge + z + 0.03 * i <= 4.2)
    p.minimize(p.tf)
    return p


def building():
    """Four storeys of order 2, with fractional dampers."""
    p = fo.Problem(0, 10)
    x = [p.state(f"x{k}", initial=0, initial_slope=0) for k in range(4)]
    u, quake = p.control("u", lower=-0.5, upper=0.5), fo.sin(4 * p.t) * fo.exp(-0.3 * p.t)
    shear = [*(40 * (above - below) for below, above in zip([0, *x], x)), u]
    for k, storey in enumerate(x):
        inertia = fo.derivative(storey, 2) + 0.8 * fo.caputo(storey, 0.5)
        p.subject_to(inertia == shear[k + 1] - shear[k] - quake)
    p.minimize(fo.integral(1e3 * sum(storey**2 for storey in x) + u**2))
    return p


def insulin():
    """A jump in the data, and states of very different sizes."""
    p = fo.Problem(0, 600)
    glucose, (x, i) = p.state("glucose", initial=250, lower=70), states(p, action=0, insulin=15)
    u, meal = p.control("u", lower=0, upper=50), fo.where(p.t > 200, 8 * fo.exp(10 - p.t / 20), 0)
    rates(p, 0.9, {glucose: 0.005 * (90 - glucose) - x * glucose + meal})
    rates(p, 0.9, {x: 1.3e-5 * (i - 15) - x / 40, i: 5 * u / 12 - 0.09 * i})
    p.minimize(fo.integral((glucose - 90) ** 2 + u**2 / 2))
    return p


def stiff_kinetics():
    """Rate constants from 0.04 to 3e7."""
    p = fo.Problem(0, 1000)
    (a, b, c), u = states(p, a=1, b=0, c=0), p.control("u", lower=0.5, upper=2)
    first, second = 0.04 * u * a - 1e4 * b * c, 3e7 * b**2
    rates(p, 1, {a: -first, b: first - second, c: second})
    p.minimize(fo.at(a, 1000) + 1e-3 * fo.integral((u - 1) ** 2))
    return p


def fed_batch():
    """Five states, and singular arcs."""
    p = fo.Problem(0, 15)
    out, made, cells, sugar, volume = states(p, out=0, made=0, cells=1, sugar=5, volume=1)
    feed = p.control("feed", lower=0, upper=2)
    growth, thinning = 21.87 * sugar / ((sugar + 0.4) * (sugar + 62.5)), feed / volume
    rates(p, 1, {out: 4.75 * growth / (0.12 + growth) * (made - out) - thinning * out})
    rates(p, 1, {made: sugar / (0.1 + sugar) * fo.exp(-5 * sugar) * cells - thinning * made})
    rates(p, 1, {cells: (growth - thinning) * cells, volume: feed})
    rates(p, 1, {sugar: thinning * (20 - sugar) - 7.3 * growth * cells})
    p.maximize(fo.at(out * volume, 15))
    return p


def detour():
    """A car around an obstacle, in the least time."""
    p = fo.Problem(0, fo.Free(10, 1))
    x, y = p.state("x", initial=0, final=8), p.state("y", initial=0, final=0)
    heading, u = p.state("heading", initial=0), p.control("u", lower=-1, upper=1)
    rates(p, 1, {x: fo.cos(heading), y: fo.sin(heading), heading: u})
    p.subject_to((x - 4) ** 2 + (y - 0.2) ** 2 >= 2.25)
    p.minimize(p.tf)
    return p


def dosing():
    """A drug that tissue traps: two derivatives in each equation."""
    p = fo.Problem(0, 7)
    (gut, blood, tissue), u = states(p, gut=0, blood=0, tissue=0), p.control("u", lower=0, upper=5)
    uptake = 2.95 * blood - 0.485 * fo.riemann_liouville(tissue, 0.413)
    rates(p, 1, {gut: u - 3 * gut, blood: 3 * gut - 1.49 * blood - uptake, tissue: uptake})
    p.subject_to(blood <= 0.5)
    p.minimize(fo.integral((tissue - 2) ** 2 + 0.01 * u**2))
    return p


def unstable_plant():
    """Left alone it grows by 1e14, so its states cannot be condensed."""
    p = fo.Problem(0, 20)
    (x, v, a), u = states(p, x=1, v=1, a=1), p.control("u")
    rates(p, 0.8, {x: v, v: a, a: 2 * x + v + a / 2 + 0.2 * fo.sin(x) + u})
    p.minimize(fo.integral(x**2 + v**2 + a**2 + u**2))
    return p


def chaos():
    """Lorenz's system, brought to rest. Its free response is no guide."""
    p = fo.Problem(0, 10)
    (x, y, z), u = states(p, x=1, y=1, z=20), p.control("u", lower=-30, upper=30)
    rates(p, 0.99, {x: 10 * (y - x), y: x * (28 - z) - y + u, z: x * y - 8 / 3 * z})
    p.minimize(fo.integral(x**2 + y**2 + z**2 + 0.1 * u**2))
    return p


def immunotherapy(alpha=1):
    """Constants from 1e-9 to 1e8, and a tumour that collapses within days when the dose changes."""
    p = fo.Problem(0, 350)
    (x, y, z), v = states(p, x=1, y=1, z=1), p.control("v", lower=0, upper=1)
    effectors = 8.5e-5 * y - 0.03 * x + 0.1245 * x * z / (2e7 + z)
    tumour = 0.18 * y * (1 - 1e-9 * y) - x * y / (1e5 + y)
    rates(p, alpha, {x: effectors, y: tumour, z: 5 * x * y / (1e3 + y) - 10 * z + 1e8 * v})
    p.maximize(fo.integral(x - y + z - 1e8 * v))
    return p


def soaring():
    """Zhao's glider, which loops for ever in the least wind shear. In feet, slugs and seconds."""
    p, tilt = fo.Problem(0, fo.Free(24, 10, 30)), radians(75)
    turn, ends = 2 * pi * p.t / 24, {"initial": 0, "final": 0}
    x = p.state("x", **ends, lower=-1500, upper=1500, guess=600 * (fo.cos(turn) - 1))
    y = p.state("y", **ends, lower=-1000, upper=1000, guess=-200 * fo.sin(turn))
    h = p.state("h", **ends, lower=0, upper=1000, guess=420 * (1 - fo.cos(turn)))
    v = p.state("v", lower=10, upper=350, guess=150)
    climb = p.state("climb", lower=-tilt, upper=tilt, guess=0)
    heading = p.state("heading", lower=-3 * tilt, upper=3 * tilt, guess=turn)
    lift = p.control("lift", lower=0, upper=1.5, guess=0.5)
    bank = p.control("bank", lower=-tilt, upper=tilt, guess=pi / 4)
    shear = p.variable("shear", guess=0.08)
    load, level, rise = 0.002378 * 45.09703 / 11.2 * v**2, v * fo.cos(climb), v * fo.sin(climb)
    tail, side = shear * rise * fo.sin(heading), shear * rise * fo.cos(heading)
    given = {
        x: level * fo.sin(heading) + shear * h,
        y: level * fo.cos(heading),
        h: rise,
        v: -load * (0.00873 + 0.045 * lift**2) - 32.2 * fo.sin(climb) - tail * fo.cos(climb),
        climb: (load * lift * fo.cos(bank) - 32.2 * fo.cos(climb) + tail * fo.sin(climb)) / v,
        heading: (load * lift * fo.sin(bank) - side) / level,
    }
    rates(p, 1, given)
    p.subject_to(load * lift <= 5 * 32.2)
    for state, change in ((v, 0), (climb, 0), (heading, 2 * pi)):
        p.subject_to(fo.at(state, p.tf) - fo.at(state, 0) == change)
    p.minimize(shear)
    return p


def nose_cone():
    """Newton's body of least drag, from its rim inward to the edge of its flat tip."""
    p = fo.Problem(0, fo.Free(0.5, 0, 1))
    height, slope = p.state("height", initial=0, final=1), p.control("slope", lower=0, guess=2)
    rates(p, 1, {height: slope})
    p.minimize(4 * (1 - p.tf) ** 2 + fo.integral(8 * (1 - p.t) / (1 + slope**2)))
    return p
