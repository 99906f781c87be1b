"""Expected values from theory and plain NumPy, with no help from fracopt."""

import importlib.util
import shutil
from math import gamma

import numpy as np
import pytest
from scipy import linalg, signal, special


def needs(module, advice):
    missing = importlib.util.find_spec(module) is None
    return pytest.mark.skipif(missing, reason=f"{module} is not installed: {advice}")


needs_cyipopt = needs("cyipopt", "see `fracopt solvers`")
needs_pounce = needs("pyomo_pounce", "pip install '.[solvers]'")
needs_highs = needs("highspy", "pip install '.[solvers]'")
needs_executable = pytest.mark.skipif(not shutil.which("ipopt"), reason="no ipopt on the PATH")
needs_dask = needs("distributed", "pip install '.[dask]'")


def sum_matrix(alpha, n, h):
    """The left Grunwald-Letnikov sums at the nodes 0..n."""
    k = np.arange(n + 1)
    return linalg.toeplitz((-1.0) ** k * special.binom(alpha, k), np.zeros(n + 1)) / h**alpha


def phi(t):
    return (
        16 * gamma(6) / gamma(5.5) * t**4.5
        - 20 * gamma(4) / gamma(3.5) * t**2.5
        + 5 / gamma(1.5) * t**0.5
    )


def example_3_optimum(n):
    """The discrete optimum: the residual is a multiple of the cube root of I's last row."""
    k = np.arange(n)
    kernel = np.exp(special.betaln(k + 0.5, 0.5)) / np.pi / np.sqrt(n)
    last, target = kernel[::-1], phi(np.arange(1, n + 1) / n)
    residual = np.cbrt(last) * (1 - last @ target) / (last @ np.cbrt(last))
    return np.r_[0, signal.fftconvolve(kernel, target + residual)[:n]]


def riccati(t):
    """The state and Pontryagin's costate (equal to u) of x' = -x + u, cost (x^2 + u^2) / 2."""
    r = np.sqrt(2)
    denominator = r * np.cosh(r) + np.sinh(r)
    state = (r * np.cosh(r * (1 - t)) + np.sinh(r * (1 - t))) / denominator
    return state, -np.sinh(r * (1 - t)) / denominator


def mittag_leffler(alpha, z):
    """The power series, with enough digits for its terms to cancel."""
    import mpmath

    reach = abs(z) ** (1 / alpha)
    with mpmath.workdps(25 + int(reach / 2)):
        terms = range(int((40 + 4 * reach) / alpha))
        a, z = mpmath.mpf(alpha), mpmath.mpf(z)
        return float(mpmath.fsum(z**k * mpmath.rgamma(a * k + 1) for k in terms))


def convolved_response(order, k, t, u, join="linear"):
    """Solve D^order x = u - k x from rest, for even samples of u, by Talbot's inversion."""
    from scipy import signal

    def inverse(power):  # Of 1 / (s^power (s^order + k)), on Weideman's contour.
        angles = (np.arange(32) + 0.5) * np.pi / 16 - np.pi
        z = 32 * (0.5017 * angles / np.tan(0.6407 * angles) - 0.6122 + 0.2645j * angles)
        slopes = 1 / np.tan(0.6407 * angles) - 0.6407 * angles / np.sin(0.6407 * angles) ** 2
        s = z / t[1:, None]
        terms = np.exp(z) * (0.5017 * slopes + 0.2645j) / (s**power * (s**order + k))
        return np.r_[0, (terms.sum(axis=1) / 1j).real / t[1:]]

    if join == "previous":
        return signal.fftconvolve(np.diff(u, prepend=0), inverse(1))[: t.size]
    ramps = np.diff(inverse(2), prepend=0)
    return u[0] * inverse(1) + signal.fftconvolve(np.diff(u) / t[1], ramps)[: t.size]


def convolved_fit(t, u, measured, join="linear"):
    """Return the order and the rate of that model, by least squares."""
    from scipy import optimize

    def misses(numbers):
        return convolved_response(*numbers, t, u, join) - measured

    return optimize.least_squares(misses, [0.7, 0.5], "3-point", xtol=1e-14, ftol=1e-14).x
