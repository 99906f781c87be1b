"""A linear problem, whose control switches once from 1 to 0."""

import fracopt as fo


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 2)
    x1, x2 = p.state("x1", initial=0), p.state("x2", initial=1)
    u = p.control("u", lower=0, upper=1)
    p.subject_to(fo.caputo(x1, alpha) == x2 - u, name="dynamics_1")
    p.subject_to(fo.caputo(x2, alpha) == -u, name="dynamics_2")
    p.minimize(fo.integral(x1 - x2 + u))
    a, gamma = alpha, fo.gamma
    d = gamma(2 * a + 1) ** (1 / (2 * a))
    optimum = (
        2 ** (a + 1) / gamma(a + 2) - 2 ** (2 * a + 1) / gamma(2 * a + 2) - 2 * a * d / (2 * a + 1)
    )
    exact_x2 = 1 - (p.t**a - fo.maximum(p.t - (2 - d), 0) ** a) / gamma(a + 1)
    p.set_exact({x2: exact_x2}, objective=optimum)
    return p
