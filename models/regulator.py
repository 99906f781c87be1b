"""The linear-quadratic regulator. Its optimum is known at alpha = 0.5, 0.8 and 1."""

import fracopt as fo

# Reference values from two independent Ritz computations, which agree to 2e-10 or better.
OPTIMUM = {0.5: 0.1353436625016, 0.8: 0.1670768394694, 1.0: 0.1929092980932}


def build(alpha: float = 0.5) -> fo.Problem:
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    u = p.control("u")
    p.subject_to(fo.caputo(x, alpha) == -x + u, name="dynamics")
    p.minimize(fo.integral(x**2 + u**2) / 2)
    p.set_exact(objective=OPTIMUM.get(alpha))
    return p
