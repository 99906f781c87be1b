"""How the cost of regulation depends on the order, on two processes."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fracopt as fo


def build(alpha, horizon):
    p = fo.Problem(0, horizon)
    x = p.state("x", initial=1)
    u = p.control("u")
    p.subject_to(fo.caputo(x, alpha) == -x + u)
    p.minimize(fo.integral(x**2 + u**2) / 2)
    return p


# Other processes import this file, so the study itself needs this guard.
if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        grid = {"alpha": np.linspace(0.2, 1, 5), "horizon": [1, 5]}
        table = fo.sweep(build, grid, executor=pool)
    print(table)
    table.plot("sweep_alpha.png")
