"""A state and a control that both act late: 2 + tanh 1 at order 1, and 2.70462149 at 0.8."""

import fracopt as fo


def build(alpha: float = 1) -> fo.Problem:
    p = fo.Problem(0, 3)
    x, u = p.state("x", initial=1), p.control("u")
    late = fo.delay(x, 1, history=1) * fo.delay(u, 2, history=0)
    p.subject_to(fo.caputo(x, alpha) == late, name="dynamics")
    p.minimize(fo.integral(x**2 + u**2))
    p.set_exact(objective=2 + fo.tanh(1) if alpha == 1 else None)
    return p
