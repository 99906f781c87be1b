"""A grid method's own recursion, node by node."""

from __future__ import annotations

import numpy as np
from scipy import signal

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.maps import Convolution, LinearMap, dense
from .._discretisation.points import Points
from .._discretisation.trapezoidal import Trapezoidal, TrapezoidalScheme
from .._errors import ModelError
from .._transcription.delays import earlier
from .._transcription.layout import Layout
from .dynamics import Dynamics
from .response import Proceed, Response, given_response, trajectory_of
from .step import PATIENT_ITERATIONS, Allowance, Piece, Step, solve_step
from .system import MarchedSystem

# Sums over this many of the latest nodes are direct. Older ones are added by FFT, in blocks.
_DIRECT = 128
# Each node is solved to rounding, since that is what "the method's own" means.
_ACCURACY = 1e-12


class _Sum:
    """One term's lower triangular map, applied as the values come in.

    On an even grid it is Toeplitz, but for its first column.
    """

    def __init__(self, whole: LinearMap, n: int, taylor: list[float]) -> None:
        size = whole.shape[1]
        self.past = np.array(whole @ np.r_[np.zeros(n), taylor])
        factors = [factor for product in whole.products for factor in product]
        is_graded = whole.is_dense and not any(isinstance(f, Convolution) for f in factors)
        self.matrix = dense(whole.matrix) if is_graded else None
        self.first = np.array(whole @ np.eye(1, size)[0])
        self.kernel = np.r_[(whole @ np.eye(1, size, 1)[0])[1:], 0.0]
        self.has_memory = bool(self.first[1:].any() or self.kernel[1:].any())

    def diagonal(self, i: int, with_first: bool = False) -> float:
        """Return the factor of node i's own value, which `with_first` is node 0's too."""
        own = self.kernel[0] if self.matrix is None else self.matrix[i, i]
        return own + with_first * self.first[i] if i else self.first[0]

    def before(self, i: int, v: np.ndarray) -> float:
        """Return the term at node i, without that node's own part. Nodes must come in order."""
        if self.matrix is not None:
            return self.past[i] + self.matrix[i, :i] @ v[:i]
        if not (self.has_memory and i):
            return self.past[i]
        if i == 1:
            return self.past[1] + self.first[1] * v[0]
        if i == 2:
            self.past[2:] += (self.first[2:] - self.kernel[2:]) * v[0]
        if i % _DIRECT == 0:
            block = i & -i  # Each block of the past meets the next block of its size just once.
            sums = signal.fftconvolve(v[i - block : i], self.kernel[: 2 * block])[block : 2 * block]
            self.past[i : i + block] += sums[: self.past.size - i]
        recent = i % _DIRECT
        return self.past[i] + self.kernel[recent:0:-1] @ v[i - recent : i]


class _LaggedSum:
    """A term a lag earlier, which is linear between the nodes. `start` is its value at t0."""

    def __init__(self, inner: _Sum, nodes: Points, lag: float, start: float | None) -> None:
        self.inner, self.values = inner, np.zeros(len(nodes) + 1)
        times = np.r_[0 if nodes.left[0] else -1, nodes.left]
        wanted = earlier(nodes, lag).left
        self.place = np.minimum(np.searchsorted(times, wanted, "right") - 1, np.arange(len(nodes)))
        self.share = (wanted - times[self.place]) / np.diff(times)[self.place]
        if start is None:
            self.share[self.place == 0] = 1.0
        self.values[0], self._own = start or 0.0, 0.0

    def diagonal(self, i: int, with_first: bool = False) -> float:
        self._own = self.inner.diagonal(i, with_first)
        return self._own * self.share[i] * (self.place[i] == i)

    def before(self, i: int, v: np.ndarray) -> float:
        if i:
            self.values[i] += self._own * v[i - 1]
        self.values[i + 1] = self.inner.before(i, v)
        low, high = self.values[self.place[i] : self.place[i] + 2]
        return low + (high - low) * self.share[i]


def grid_response(
    method: GrunwaldLetnikov | Trapezoidal, dynamics: Dynamics, proceed: Proceed
) -> Response:
    """Solve the scheme's equations at each node in turn, staying on one side of every pole."""
    scheme: GrunwaldScheme | TrapezoidalScheme
    if isinstance(method, GrunwaldLetnikov):
        scheme = GrunwaldScheme(method, integral_form=True)
    else:
        scheme = TrapezoidalScheme(method, dynamics.model.weak_ends)
    if dynamics.events:
        raise ModelError(
            f"{type(method).__name__} cannot simulate a jump whose size depends on a state. Use "
            "the default method."
        )
    if not dynamics.unknowns:
        return given_response(dynamics, scheme)
    system, layout = MarchedSystem(dynamics), Layout(dynamics.model, scheme)
    points = scheme.nodes.points
    sums: list[_Sum | _LaggedSum] = []
    for j, term, lag in zip(system.owners, system.terms, system.lags):
        taylor = dynamics.starts[term.unknown] if dynamics.orders[j] else []
        own = _Sum(layout.spaces[term.unknown].map(term.operator, points), len(points), taylor)
        start = (
            None if term.operator.order > 0 else [*taylor, 0.0 if term.operator.order else None][0]
        )
        sums.append(_LaggedSum(own, points, lag, start) if lag else own)
    data, v = (
        system.data_at(points, scheme.shortest_sum),
        np.zeros((len(dynamics.unknowns), len(points))),
    )
    with np.errstate(all="ignore"):
        pole = system.first_pole(data)
    skipped = 0
    last: Step | None = None
    for i in range(len(points)):
        past = np.array([[each.before(i, v[j]) for each, j in zip(sums, system.owners)]])
        local = np.array([each.diagonal(i, i == skipped) for each in sums])[:, None, None]
        with np.errstate(all="ignore"):
            last = _node(system, past, local, data[i : i + 1], last) if i < pole else None
        if last is None and points.left[i] == 0:
            # The equations are singular at t0, so v is taken to be constant on the first interval.
            skipped = 1
            continue
        if last is None or not proceed(points.left[i]):
            system.check_data(points[i])
            trajectory = trajectory_of(
                dynamics, scheme, v.T, points.left[i - 1] if i > skipped else 0.0
            )
            return Response(trajectory, "singular" if last is None else "stopped", steps=i)
        v[:, (i if i > skipped else 0) : i + 1] = last.v[0][:, None]
    return Response(trajectory_of(dynamics, scheme, v.T, 1.0), steps=len(points))


def _node(
    system: MarchedSystem, past: np.ndarray, local: np.ndarray, data: np.ndarray, last: Step | None
) -> Step | None:
    if last is None:
        guesses = list(system.first_guesses())
    else:
        # The last rate may overshoot a pole. Staying in place cannot.
        own = local[system.value_terms, 0, 0]
        change = (last.z - past)[0, system.value_terms]
        guesses = [last.v[0], np.divide(change, own, out=last.v[0].copy(), where=own != 0)]
    for guess in guesses:
        allowed = Allowance(_ACCURACY * (abs(guess) + abs(past[0, system.value_terms])))
        piece, v = Piece(past, local, data), guess[None]
        if step := solve_step(system.equations, piece, v, allowed, PATIENT_ITERATIONS, last):
            return step
    return None
