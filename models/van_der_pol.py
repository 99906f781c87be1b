"""An oscillator brought to rest, with bounds on a state and the control: 3.615181 at order 1."""

import fracopt as fo


def build(alpha: float = 0.9) -> fo.Problem:
    p = fo.Problem(0, 10)
    speed, x = p.state("speed", initial=0, lower=-0.25), p.state("x", initial=1)
    u = p.control("u", lower=-1, upper=1)
    p.subject_to(fo.caputo(speed, alpha) == (1 - x**2) * speed - x + u)
    p.subject_to(fo.caputo(x, alpha) == speed)
    p.minimize(fo.integral(speed**2 + x**2 + u**2))
    return p
