"""Goddard's rocket, with a singular arc, in feet and slugs as in yapss's example."""

import fracopt as fo

MOST_THRUST, GRAVITY, DRAG, EXHAUST = 193.044, 32.174, 5.4915348492338101e-05, 1580.9425279876559


def build(alpha: float = 1) -> fo.Problem:
    p = fo.Problem(0, fo.Free(100, lower=20, upper=100))
    height = p.state("height", initial=0, lower=0, upper=30000, guess=lambda t: 300 * t)
    speed = p.state("speed", initial=0, lower=0, upper=15000, guess=0)
    mass = p.state("mass", initial=3, final=1, lower=1, upper=3)
    thrust = p.control("thrust", lower=0, upper=MOST_THRUST, guess=MOST_THRUST * (1 - p.t / 100))
    drag = DRAG * speed**2 * fo.exp(-height / 23800)
    p.subject_to(fo.caputo(height, alpha) == speed)
    p.subject_to(fo.caputo(speed, alpha) == (thrust - drag) / mass - GRAVITY)
    p.subject_to(fo.caputo(mass, alpha) == -thrust / EXHAUST)
    p.maximize(fo.at(height, p.tf))
    if alpha == 1:
        p.set_exact(objective=18550.8718638)  # From yapss, with a phase for each of its arcs.
    return p
