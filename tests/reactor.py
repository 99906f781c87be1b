"""A stirred reactor with three states and two inputs, in minutes."""

import numpy as np

import fracopt as fo

STATES, INPUTS = np.array([0.878, 324.5, 0.659]), np.array([300, 0.1])
START, LOWER, UPPER = STATES * [0.05, 0.75, 0.5], INPUTS * [0.95, 0.85], INPUTS * [1.05, 1.15]
STEP, AHEAD = 0.25, 16


def rates(x, u, exp=np.exp):
    (c, temperature, h), (coolant, outflow) = x, u
    radius, inflow = 0.219, 0.1
    area, k = np.pi * radius**2, 7.2e10 * exp(-8750 / temperature)
    cooling = 2 * 54.94 * (coolant - temperature) / (239 * radius)
    return [
        inflow * (1 - c) / (area * h) - k * c,
        inflow * (350 - temperature) / (area * h) + 5e4 * k * c / 239 + cooling,
        (inflow - outflow) / area,
    ]


def cost(x, u):
    pairs = zip([*x, *u], [*STATES, *INPUTS])
    return sum((value / target - 1) ** 2 for value, target in pairs)


def reactor(order=1):
    p = fo.Problem(0, STEP * AHEAD)
    x = p.state("x", size=3, initial=START)
    u = p.control("u", size=2, lower=LOWER, upper=UPPER, guess=INPUTS)
    p.subject_to(fo.caputo(x, order) == fo.Vector(rates(x, u, fo.exp)))
    p.minimize(fo.integral(cost(x, u)))
    return p
