"""What a user writes without fracopt. Each function builds, solves and returns the objective."""

from math import gamma

import casadi as ca
import numpy as np
from scipy import linalg, signal, sparse

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def weights(alpha, n):
    return np.cumprod(np.r_[1, 1 - (alpha + 1) / np.arange(1, n)]) * n**alpha


def sums(alpha, n):
    """The triangle of the sums at the nodes 1..n, with its zeros left out."""
    return ca.DM(sparse.csc_matrix(linalg.toeplitz(weights(alpha, n), np.zeros(n))))


def phi(n):
    t = np.arange(1, n + 1) / n
    terms = {5: 16, 3: -20, 1: 5}
    return sum(c * gamma(k + 1) / gamma(k + 0.5) * t ** (k - 0.5) for k, c in terms.items())


def example_3_optimum(n):
    """The closed form of the discrete optimum, x_0..x_n."""
    kernel, target = weights(-0.5, n), phi(n)
    last = kernel[::-1]
    residual = np.cbrt(last) * (1 - last @ target) / (last @ np.cbrt(last))
    return np.r_[0, signal.fftconvolve(kernel, target + residual)[:n]]


def _solve(nlp, **arguments):
    solver = ca.nlpsol("baseline", "ipopt", nlp, QUIET)
    objective = float(solver(**arguments)["f"])
    if not solver.stats()["success"]:
        raise RuntimeError(solver.stats()["return_status"])
    return objective


def example_3_plain(n):
    x = ca.MX.sym("x", n - 1)
    residual = ca.mtimes(sums(0.5, n), ca.vertcat(x, 1)) - ca.DM(phi(n))
    return _solve({"x": x, "f": ca.sum1(residual**4) / n}, x0=np.arange(1, n) / n)


def example_3_lifted(n):
    x, d, matrix = ca.MX.sym("x", n - 1), ca.MX.sym("d", n), sums(0.5, n)
    line = np.arange(1, n + 1) / n
    nlp = {
        "x": ca.vertcat(x, d),
        "f": ca.sum1((d - ca.DM(phi(n))) ** 4) / n,
        "g": d - ca.mtimes(matrix, ca.vertcat(x, 1)),
    }
    return _solve(nlp, x0=ca.vertcat(line[:-1], ca.mtimes(matrix, line)), lbg=0, ubg=0)


def regulator(n, cubic=0.0, lower=-np.inf, upper=np.inf):
    x, u = ca.MX.sym("x", n), ca.MX.sym("u", n)
    nlp = {
        "x": ca.vertcat(x, u),
        "f": ca.sum1(x**2 + u**2) / (2 * n),
        "g": ca.mtimes(sums(0.5, n), x - 1) + x + cubic * x**3 - u,
    }
    start, low, high = (np.repeat(pair, n) for pair in ([1, 0], [-np.inf, lower], [np.inf, upper]))
    # With IPOPT's default tolerance, the barrier leaves an error of 1e-6 in this objective.
    solver = ca.nlpsol("baseline", "ipopt", nlp, QUIET | {"ipopt.tol": 1e-10})
    return float(solver(x0=start, lbx=low, ubx=high, lbg=0, ubg=0)["f"])


def saturated_regulator(n):
    return regulator(n, cubic=0.1, lower=-0.2, upper=1)


def example_3_pyomo(n):
    """Only builds the model."""
    import pyomo.environ as pyo

    w, target = weights(0.5, n + 1).tolist(), phi(n).tolist()
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n + 1), initialize=lambda _, i: i / n)
    m.x[0].fix(0)
    m.x[n].fix(1)
    m.objective = pyo.Objective(
        expr=pyo.quicksum(
            (pyo.quicksum(w[k] * m.x[i - k] for k in range(i + 1)) - target[i - 1]) ** 4 / n
            for i in range(1, n + 1)
        )
    )
    return m
