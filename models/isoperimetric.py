"""An integral constraint, whose multiplier is -2."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=2 / fo.gamma(3 + alpha))
    d = fo.caputo(x, alpha)
    p.subject_to(fo.integral(p.t**2 * d) == 1 / 5, name="moment")
    p.minimize(fo.integral(p.t**4 + d**2))
    p.set_exact({x: 2 / fo.gamma(3 + alpha) * p.t ** (2 + alpha)}, objective=2 / 5)
    return p
