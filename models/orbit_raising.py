"""The largest circular orbit that a low thrust reaches, as in yapss's example: 1.5252777."""

from math import pi

import fracopt as fo


def build(alpha: float = 1) -> fo.Problem:
    p = fo.Problem(0, 3.32)
    share = p.t / p.tf
    r = p.state("radius", initial=1, lower=1, upper=10, guess=1 + share / 2)
    angle = p.state("angle", initial=0, lower=-pi, upper=pi, guess=pi * share)
    out = p.state("radial speed", initial=0, final=0, lower=-10, upper=10)
    around = p.state("tangential speed", initial=1, lower=-10, upper=10, guess=1 - share / 2)
    u = p.control("radial thrust", lower=-1.1, upper=1.1, guess=share)
    w = p.control("tangential thrust", lower=-1.1, upper=1.1, guess=1 - share)
    push = 0.1405 / (1 - 0.0749 * p.t)
    p.subject_to(fo.caputo(r, alpha) == out)
    p.subject_to(fo.caputo(angle, alpha) == around / r)
    p.subject_to(fo.caputo(out, alpha) == around**2 / r - 1 / r**2 + push * u)
    p.subject_to(fo.caputo(around, alpha) == -out * around / r + push * w)
    p.subject_to(u**2 + w**2 <= 1, name="thrust")
    p.subject_to(fo.at(around, p.tf) == fo.sqrt(1 / fo.at(r, p.tf)), name="circular")
    p.maximize(fo.at(r, p.tf))
    return p
