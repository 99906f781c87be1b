"""The catalogue's rod, cell by cell, as the first release needs it."""

from math import pi, sin

import fracopt as fo


def build(cells: int = 10, limit: float | None = None) -> fo.Problem:
    p, h = fo.Problem(0, 2), 1 / (cells + 1)
    x = [p.state(f"x{k}", initial=sin(pi * h * (k + 1))) for k in range(cells)]
    u = p.control("u", lower=limit and -limit, upper=limit)
    for left, cell, right in zip([u, *x], x, [*x[1:], 0]):
        p.subject_to(fo.caputo(cell, 0.8) == 0.1 / h**2 * (left - 2 * cell + right))
    p.minimize(fo.integral(sum(cell**2 for cell in x) / cells + 0.01 * u**2))
    return p
