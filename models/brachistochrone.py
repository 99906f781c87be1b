"""The fastest slide to x = 1, in feet. With a wall, the path follows it for a stretch."""

from math import atan, pi, sqrt

import fracopt as fo

GRAVITY = 32.174


def build(wall: bool = False, alpha: float = 1) -> fo.Problem:
    p = fo.Problem(0, fo.Free(1, lower=0))
    x = p.state("x", initial=0, final=1, lower=0)
    depth = p.state("depth", initial=0, lower=0, guess=lambda t: t)
    speed = p.state("speed", initial=0, lower=0, guess=lambda t: 5 * t)
    angle = p.control("angle", lower=-pi / 2, upper=pi / 2, guess=0)
    p.subject_to(fo.caputo(x, alpha) == speed * fo.cos(angle))
    p.subject_to(fo.caputo(depth, alpha) == speed * fo.sin(angle))
    p.subject_to(fo.caputo(speed, alpha) == GRAVITY * fo.sin(angle))
    p.minimize(p.tf)
    time = sqrt(pi / GRAVITY)
    if wall:
        p.subject_to(depth <= x / 2 + 0.1, name="wall")
        turn = atan(0.5) + 2
        time = sqrt(2.4 * turn / GRAVITY) - sqrt(0.4 * (turn - pi / 2) / GRAVITY)
    if alpha == 1:
        p.set_exact(objective=time)
    return p
