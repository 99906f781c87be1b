"""The longest glide through a thermal, from the COPS 3 set: 1247.9876 metres."""

import fracopt as fo


def build(alpha: float = 1) -> fo.Problem:
    p = fo.Problem(0, fo.Free(90, lower=0))
    x = p.state("x", initial=0, lower=0, guess=lambda t: 13.23 * t / 90)
    y = p.state("y", initial=1000, final=900)
    vx = p.state("vx", initial=13.23, final=13.23, lower=0)
    vy = p.state("vy", initial=-1.288, final=-1.288)
    lift = p.control("lift", lower=0, upper=1.4, guess=0.7)
    off_centre = (x / 100 - 2.5) ** 2
    climb = vy - 2.5 * (1 - off_centre) * fo.exp(-off_centre)
    pressure, drag = 1.13 * 14 / 200 * fo.sqrt(vx**2 + climb**2), 0.034 + 0.069662 * lift**2
    p.subject_to(fo.caputo(x, alpha) == vx)
    p.subject_to(fo.caputo(y, alpha) == vy)
    p.subject_to(fo.caputo(vx, alpha) == -pressure * (lift * climb + drag * vx))
    p.subject_to(fo.caputo(vy, alpha) == pressure * (lift * vx - drag * climb) - 9.81)
    p.maximize(fo.at(x, p.tf))
    return p
