"""Classic problems that are slow, have several optima or have none. Each takes an order."""

from math import pi, radians, sqrt

import numpy as np
from applied_models import rates, states
from scipy.spatial.transform import Rotation

import fracopt as fo


def ramp(p, first, last, length):
    return first + (last - first) * p.t / length


def shuttle(alpha=1):
    """Betts's re-entry for the greatest cross range, from rough guesses."""
    p, steep = fo.Problem(0, fo.Free(2000, 0)), radians(89)
    height = p.state("height", initial=260_000, final=80_000, lower=0)
    east = p.state("east", initial=0, lower=0, upper=steep, guess=ramp(p, 0, radians(75), 2000))
    north = p.state(
        "north", initial=0, lower=-steep, upper=steep, guess=ramp(p, 0, radians(25), 2000)
    )
    speed = p.state("speed", initial=25_600, final=2500, lower=500)
    climb = p.state("climb", initial=radians(-1), final=radians(-5), lower=-steep, upper=steep)
    turning = ramp(p, pi / 2, radians(10), 2000)
    heading = p.state("heading", initial=pi / 2, lower=0, upper=pi / 2, guess=turning)
    attack = p.control("attack", lower=-pi / 2, upper=pi / 2, guess=radians(17.4))
    bank = p.control("bank", lower=-steep, upper=radians(1), guess=ramp(p, radians(-75), 0, 2000))
    radius, degrees = 20_902_900 + height, attack * 180 / pi
    gravity = 0.14076539e17 / radius**2
    load = 0.002378 * fo.exp(-height / 23_800) * speed**2 * 2690 / 2 / (203_000 / 32.174)
    lift = load * (0.029244 * degrees - 0.20704)
    drag = load * (0.07854 - 0.61592e-2 * degrees + 0.621408e-3 * degrees**2)
    level = speed * fo.cos(climb) / radius
    given = {
        height: speed * fo.sin(climb),
        east: level * fo.sin(heading) / fo.cos(north),
        north: level * fo.cos(heading),
        speed: -drag - gravity * fo.sin(climb),
        climb: (lift * fo.cos(bank) - gravity * fo.cos(climb)) / speed + level,
        heading: lift * fo.sin(bank) / (speed * fo.cos(climb))
        + level * fo.sin(heading) * fo.tan(north),
    }
    rates(p, alpha, given)
    p.maximize(fo.at(north, p.tf))
    return p


def _cross(a, b):
    return fo.Vector([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def launcher():
    """A Delta III to a transfer orbit. Its stages drop at fixed times, and the end is free."""
    gravity, earth, spin = 3.986012e14, 6378145.0, 7.29211585e-5
    p, site = fo.Problem(0, fo.Free(900, 300, 961)), radians(28.5)
    pad = earth * np.array([np.cos(site), 0, np.sin(site)])
    r = p.state("r", size=3, initial=pad, lower=-2 * earth, upper=2 * earth)
    v = p.state("v", size=3, initial=[0, spin * pad[0], 0], lower=-1e4, upper=1e4)
    u = p.control("u", size=3, lower=-1.1, upper=1.1, guess=[0.7, 0.6, 0.39])
    t, booster = p.t, 17010 / 75.2
    core, upper = 127844 - 95550 / 261 * t, 23464 - 16820 / 700 * (t - 261)
    mass, thrust = upper, 110094
    for until, own_mass, own_thrust in (
        (261, core, 1083100),
        (150.4, core + 3 * (19290 - booster * (t - 75.2)), 2968600),
        (75.2, core + 9 * 19290 - 6 * booster * t, 4854100),
    ):
        mass, thrust = fo.where(t < until, own_mass, mass), fo.where(t < until, own_thrust, thrust)
    distance, air = fo.sqrt(r @ r), v - spin * fo.Vector([-r[1], r[0], 0])
    drag = pi * 1.225 * fo.exp((earth - distance) / 7200) * fo.sqrt(air @ air + 1e-6) * air
    p.subject_to(fo.derivative(r) == v)
    p.subject_to(fo.derivative(v) == (thrust * u - drag) / mass - gravity * r / distance**3)
    p.subject_to([u @ u == 1, distance >= earth])
    frame = Rotation.from_euler("ZXZ", [269.8, 28.5, 130.5], degrees=True).as_matrix().T
    momentum, oblong = _cross(r, v), 0.7308
    p.subject_to(fo.at(momentum, p.tf) == sqrt(gravity * 24361140 * (1 - oblong**2)) * frame[2])
    perigee = _cross(v, momentum) / gravity - r / distance
    p.subject_to(fo.at(frame[:2] @ perigee, p.tf) == [oblong, 0])
    p.maximize(23464 - 16820 / 700 * (p.tf - 261))
    return p


def tuning(alpha=0.8):
    """A fractional PI controller for a plant with dead time, by ITAE."""
    p = fo.Problem(0, 10)
    (y,) = states(p, y=0)
    gain, reset = (p.variable(n, lower=0, upper=10, guess=g) for n, g in (("kp", 1), ("ki", 0.5)))
    order = p.variable("order", lower=0.5, upper=1.5, guess=0.9)
    drive = gain * (1 - y) + reset * fo.fractional_integral(1 - y, order)
    rates(p, alpha, {y: fo.delay(drive, 0.3, history=0) - y})
    p.minimize(fo.integral(p.t * abs(1 - y)))
    return p


def consumption(alpha=0.8):
    """Spend a fortune, with a logarithmic utility. The rate tends to 0 at the end."""
    p = fo.Problem(0, 10)
    wealth, spent = p.state("wealth", initial=100, final=0), p.control("c")
    rates(p, alpha, {wealth: 0.05 * wealth - spent})
    p.maximize(fo.integral(fo.exp(-0.01 * p.t) * fo.log(spent)))
    return p


def light_rocket(alpha=1):
    """No minimiser: a thrust that chatters sheds mass on the speed limit."""
    p = fo.Problem(0, fo.Free(1, 0.1, 100))
    way, mass = p.state("way", initial=0, final=10), p.state("mass", initial=1, lower=0.2)
    speed = p.state("speed", initial=0, final=0, lower=0, upper=1.7)
    u = p.control("u", lower=-1.1, upper=1.1)
    rates(p, alpha, {way: speed, speed: (u - 0.2 * speed**2) / mass, mass: -0.01 * u**2})
    p.minimize(p.tf)
    return p


def swing_up(alpha=1):
    """A weak motor must swing a pendulum up. Each count of swings is a local optimum."""
    p = fo.Problem(0, 10)
    angle, rate = p.state("angle", initial=0, final=pi), p.state("rate", initial=0, final=0)
    u = p.control("u", lower=-2, upper=2)
    rates(p, alpha, {angle: rate, rate: u - 9.81 * fo.sin(angle)})
    p.minimize(fo.integral(u**2))
    return p


def hypersensitive(alpha=1, tf=10_000):
    """Rao and Mease's problem: two thin layers at the ends of a very long horizon."""
    p = fo.Problem(0, tf)
    x, u = p.state("x", initial=1, final=1.5), p.control("u")
    rates(p, alpha, {x: u - x**3})
    p.minimize(fo.integral(x**2 + u**2))
    return p


def hiv(alpha=1):
    """Two kinds of target cells, the virus and an immune response, under two drugs."""
    p = fo.Problem(0, 200)
    a, b, sick_a, sick_b, virus, immune = states(
        p, a=1e6, b=3198, sick_a=1e-4, sick_b=1e-4, virus=1, immune=10
    )
    block, spoil = p.control("block", lower=0, upper=0.7), p.control("spoil", lower=0, upper=0.3)
    new_a, new_b = (1 - block) * 8e-7 * virus * a, (1 - 0.34 * block) * 1e-4 * virus * b
    sick = sick_a + sick_b
    given = {
        a: 1e4 - 0.01 * a - new_a,
        b: 31.98 - 0.01 * b - new_b,
        sick_a: new_a - (0.7 + 1e-5 * immune) * sick_a,
        sick_b: new_b - (0.7 + 1e-5 * immune) * sick_b,
        virus: (1 - spoil) * 70 * sick - 13 * virus - new_a - new_b,
        immune: 1 + immune * (0.3 * sick / (sick + 100) - 0.25 * sick / (sick + 500) - 0.1),
    }
    rates(p, alpha, given)
    p.minimize(fo.integral(0.1 * virus + 2e4 * (block**2 + spoil**2) - 1e3 * immune))
    return p


def free_flyer(alpha=1, imbalance=0):
    """Sakawa's planar robot with four jets, for the least fuel."""
    p = fo.Problem(0, 12)
    starts = {"x": -10, "y": -10, "angle": pi / 2, "vx": 0, "vy": 0, "spin": 0}
    x, y, angle, vx, vy, spin = (p.state(n, initial=v, final=0) for n, v in starts.items())
    jets = p.control("jets", size=4, lower=0, upper=[1, 1 + imbalance, 1, 1])
    left, right = jets[0] - jets[1], jets[2] - jets[3]
    pushes = {vx: (left + right) * fo.cos(angle), vy: (left + right) * fo.sin(angle)}
    rates(p, alpha, {x: vx, y: vy, angle: spin, spin: 0.2 * (left - right), **pushes})
    p.minimize(fo.integral(sum(jets)))
    return p


def quadrotor(alpha=1):
    """A planar quadrotor moves sideways and up, from hover to hover."""
    p = fo.Problem(0, 3)
    ends = {"x": 3, "z": 1, "tilt": 0, "vx": 0, "vz": 0, "spin": 0}
    x, z, tilt, vx, vz, spin = (p.state(n, initial=0, final=v) for n, v in ends.items())
    rotors = p.control("rotors", size=2, lower=0, upper=8, guess=4.9)
    lift = rotors[0] + rotors[1]
    pushes = {vx: -lift * fo.sin(tilt), vz: lift * fo.cos(tilt) - 9.81}
    rates(p, alpha, {x: vx, z: vz, tilt: spin, spin: 10 * (rotors[0] - rotors[1]), **pushes})
    p.minimize(fo.integral((rotors - 4.905) @ (rotors - 4.905)))
    return p


def crane(alpha=1):
    """Sakawa and Shindo's container crane, with limits on both speeds."""
    p = fo.Problem(0, 9)
    way, rope = p.state("way", initial=0, final=10), p.state("rope", initial=22, final=14)
    sway, swing = (p.state(name, initial=0, final=0) for name in ("sway", "swing"))
    speed = p.state("speed", initial=0, final=2.5, lower=-2.5, upper=2.5)
    hoist = p.state("hoist", initial=-1, final=0, lower=-1, upper=1)
    drive = p.control("drive", lower=-2.83374, upper=2.83374)
    winch = p.control("winch", lower=-0.80865, upper=0.71265)
    given = {way: speed, rope: hoist, sway: swing, speed: drive + 17.2656 * sway, hoist: winch}
    rates(p, alpha, given | {swing: -(drive + 27.0756 * sway + 2 * hoist * swing) / rope})
    p.minimize(fo.integral(sway**2 + swing**2 + 0.01 * (drive**2 + winch**2)) / 2)
    return p


def protein(alpha=1):
    """Park and Ramirez's fed-batch reactor. The feed has two singular arcs."""
    p = fo.Problem(0, 15)
    secreted, total, cells, sugar, volume = states(
        p, lower=0, secreted=0, total=0, cells=1, sugar=5, volume=1
    )
    feed = p.control("feed", lower=0, upper=2, guess=0.5)
    growth, dilution = 21.87 * sugar / ((sugar + 0.4) * (sugar + 62.5)), feed / volume
    given = {
        secreted: 4.75 * growth / (0.12 + growth) * (total - secreted) - dilution * secreted,
        total: sugar * fo.exp(-5 * sugar) / (0.1 + sugar) * cells - dilution * total,
        cells: (growth - dilution) * cells,
        sugar: dilution * (20 - sugar) - 7.3 * growth * cells,
        volume: feed,
    }
    rates(p, alpha, given)
    p.maximize(fo.at(secreted * volume, 15))
    return p


def endless_logarithm():
    """It is unbounded, but flattens out so that each run seems to end."""
    p = fo.Problem(0, 1)
    p.maximize(fo.integral(fo.log(p.control("u", lower=1e-3))))
    return p


def out_of_reach():
    """It is infeasible: x(1) is at most tanh(1) = 0.7616."""
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u", lower=-1, upper=1)
    p.subject_to(fo.derivative(x) == u - x**2)
    p.subject_to(fo.at(x, 1) >= 0.765)
    p.minimize(fo.integral(u**2))
    return p


def on_its_limit(weight=1e-2, cap=0.3):
    """The state rests on its limit, but for a moment at the end."""
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=cap, upper=cap), p.control("u")
    p.subject_to(fo.derivative(x) == u - x)
    p.minimize(fo.integral((x - 1) ** 2 + weight * u**2))
    return p


def softly_capped():
    """Held controls pass a soft limit in a sliver before each change."""
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u", hold=8)
    p.subject_to(fo.caputo(x, 0.7) == u - x)
    p.subject_to(x <= 0.7, soft=1e4)
    p.minimize(fo.integral((x - 1) ** 2 + 0.1 * u**2))
    return p


def absolute_error(alpha=0.5):
    """The state crosses its target twice."""
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.caputo(x, alpha) == u - x)
    p.minimize(fo.integral(abs(x - fo.sin(3 * p.t)) + u**2))
    return p
