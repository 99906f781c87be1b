"""Subdiffusion in a rod that is cooled from one end: 0.17289369 with 50 cells and no limit."""

import numpy as np
from scipy import sparse

import fracopt as fo


def build(cells: int = 10, limit: float | None = None) -> fo.Problem:
    p, h = fo.Problem(0, 2), 1 / (cells + 1)
    x = p.state("x", size=cells, initial=np.sin(np.pi * h * np.arange(1, cells + 1)))
    u = p.control("u", lower=limit and -limit, upper=limit)
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(cells, cells))
    p.subject_to(fo.caputo(x, 0.8) == 0.1 / h**2 * (second @ x + np.eye(1, cells)[0] * u), "heat")
    p.minimize(fo.integral(x @ x / cells + 0.01 * u**2))
    return p
