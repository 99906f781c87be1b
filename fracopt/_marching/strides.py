"""A march over data with many knots, a run of pieces at a time.

A noisy input has a kink or a step at every sample. An adaptive march would grade its mesh toward
each, a piece at a time. Here the mesh is fixed, and one Newton iteration solves a hundred nodes.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable

import numpy as np
from scipy import special

from .._discretisation import legendre
from .._discretisation.history import History
from .._discretisation.kernel import Kernel
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.ritz import taylor_degrees
from .march import Path, inside
from .step import ITERATIONS, PATIENT_ITERATIONS, Allowance, Piece, Step, solve_step
from .stops import Stops
from .system import MarchedSystem
from .tangents import to_gauss
from .trail import to_legendre

#: The order of an integral, or its kernel.
Weight = float | Kernel

# From this many knots on, strides are faster than an adaptive march.
_MANY_KNOTS = 40
# A run has about the first count of unknowns, but at least the second of nodes, and spans no more
# than this share of the horizon. Its pieces are a multiple of the period of any pattern that fits.
_UNKNOWNS_AT_ONCE, _FEWEST_NODES, _LONGEST, _PERIOD = 100, 24, 1 / 16, 12
# Within a run, the pieces' widths differ by no more than this factor, so that all keep their
# digits.
_SPREAD = 1e6
# Each run is solved nearly to rounding, since differences of marches give derivatives.
_ACCURACY = 1e-11


def can_stride(system: MarchedSystem, stops: Stops) -> bool:
    """A rate that jumps with a state needs adaptive steps, and a rough kernel every old piece."""
    kernels = (term.operator.kernel for term in system.terms if term.operator.kernel)
    is_plain = not system.equations.switches and all(kernel.is_smooth for kernel in kernels)
    return is_plain and not system.dynamics.events and stops.knots >= _MANY_KNOTS


class _RunPast:
    """The leading derivatives so far, by their values at the Gauss points of each run."""

    def __init__(self, system: MarchedSystem) -> None:
        self.system, dynamics = system, system.dynamics
        self.starts, self.runs = [0.0], list[tuple[Mesh, np.ndarray]]()
        #: The history at the start of each run. Only a delay needs any but the last.
        self.histories = [History(len(dynamics.unknowns))]
        self.repeats = self.histories[0].repeats
        self.groups: dict[tuple[Weight, float], list[int]] = {}
        self.taylor: list[tuple[int, float, float]] = []
        for k, (j, term) in enumerate(zip(system.owners, system.terms)):
            weight = term.operator.kernel or float(system.depths[k])
            self.groups.setdefault((weight, float(system.lags[k])), []).append(k)
            for degree in taylor_degrees(dynamics.orders[j], term.operator):
                start = dynamics.starts[term.unknown][degree]
                self.taylor.append((k, degree - term.operator.order, start))

    def extend(self, run: Mesh, values: np.ndarray) -> None:
        history = self.histories[-1].after_run(run, values)
        if not self.system.lags.any():
            self.starts, self.runs, self.histories = [], [], []
        self.starts.append(float(run.edges.left[-1]))
        self.runs.append((run, values))
        self.histories.append(history)

    def piece(self, run: Mesh, ahead: np.ndarray, nodes: Points) -> Piece:
        """Return the terms on a run, whose nodes lie this far `ahead` of its start."""
        system, size, count = self.system, ahead.size, int(run.counts[0])
        past, local = np.zeros((size, len(system.terms))), np.zeros((len(system.terms), size, size))
        for (weight, lag), terms in self.groups.items():
            if not (weight or lag):
                local[terms] = np.eye(size)
                continue
            earlier, own = (
                self._lagged(weight, lag, run, nodes) if lag else self._now(weight, run, ahead)
            )
            past[:, terms] = earlier[:, system.owners[terms]]
            local[terms] = (own.reshape(-1, count) @ to_gauss(count)).reshape(size, size)
        for k, power, start in self.taylor:
            at = np.maximum(self.starts[-1] + ahead - system.lags[k], 0) if power else 1.0
            past[:, k] += start * at**power * special.rgamma(power + 1)
        return Piece(past, local, system.data_at(nodes))

    def _now(self, weight: Weight, run: Mesh, ahead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        earlier = self.histories[-1].integral(weight, ahead)
        return earlier, self.repeats.integrals(run, weight, ahead)

    def _lagged(
        self, weight: Weight, lag: float, run: Mesh, nodes: Points
    ) -> tuple[np.ndarray, np.ndarray]:
        times = np.maximum(nodes.left - lag, 0)
        earlier = np.zeros((times.size, self.histories[0].functions))
        local = np.zeros((times.size, times.size))
        first, last = (bisect.bisect(self.starts, time) - 1 for time in times[[0, -1]])
        for k in range(first, last + 1):
            rows = np.flatnonzero(times >= self.starts[k])
            rows = rows[times[rows] < self.starts[k + 1]] if k < last else rows
            ahead = times[rows] - self.starts[k]
            if weight and rows.size:
                earlier[rows] = self.histories[k].integral(weight, ahead)
            if k == len(self.runs):
                local[rows] = self.repeats.integrals(run, weight, ahead)
            elif rows.size:
                old, values = self.runs[k]
                earlier[rows] += self.repeats.integrals(old, weight, ahead) @ values
        return earlier, local


def stride(
    system: MarchedSystem, stops: Stops, mesh: Mesh, proceed: Callable[[float], bool]
) -> Path:
    """March over a mesh with one count. Its obstacle is "singular" if that mesh will not do."""
    count, unknowns = int(mesh.counts[0]), len(system.dynamics.unknowns)
    path = Path(count, np.zeros(unknowns), np.zeros(unknowns), np.zeros(unknowns, dtype=bool))
    past, last, first = _RunPast(system), None, 0
    most = max(_UNKNOWNS_AT_ONCE // unknowns, _FEWEST_NODES) // count
    pieces = most = _PERIOD * (most // _PERIOD) or most
    while first < len(mesh) and path.obstacle is None:
        run = _run_of(mesh, first, pieces)
        if (step := _solved(system, stops, past, run, last, path.peaks)) is None:
            pieces, path.obstacle = len(run) // 2, "singular" if len(run) == 1 else None
            continue
        v, last = step.v.reshape(len(run), count, unknowns), step
        past.extend(run, (to_gauss(count) @ v).reshape(step.v.shape))
        path.edges += run.edges.left[1:].tolist()
        path.coefficients += list(to_legendre(count) @ v)
        path.peaks = np.maximum(path.peaks, abs(step.z[:, system.value_terms]).max(axis=0))
        first, pieces = first + len(run), min(2 * pieces, most)
        path.obstacle = None if proceed(path.edges[-1]) else "stopped"
    return path


def _run_of(mesh: Mesh, first: int, pieces: int) -> Mesh:
    widths = mesh.widths[first : first + pieces]
    spans = np.cumsum(widths)
    fits = (spans <= _LONGEST) & (spans <= _SPREAD * np.minimum.accumulate(widths))
    return mesh[first : first + max(1, int(fits.sum()))]


def _solved(
    system: MarchedSystem,
    stops: Stops,
    past: _RunPast,
    run: Mesh,
    last: Step | None,
    peaks: np.ndarray,
) -> Step | None:
    edges, shares = run.edges.left, legendre.radau(int(run.counts[0]))[0]
    ahead = (run.edges - run.edges[0])[:-1, None] + run.widths[:, None] * shares
    after = stops.breaks.searchsorted(edges[:-1], "right")[:, None]
    nodes = inside(edges[0] + ahead, stops.breaks[after - 1], stops.breaks[after])
    piece = past.piece(run, ahead.ravel(), Points.of(nodes.ravel()))
    if system.first_pole(piece.data) < ahead.size:
        return None
    gain = np.maximum(ahead.max() ** system.dynamics.orders, 1e-300)
    rates = 0.0 if last is None else abs(last.v).max(axis=0)
    allowed = Allowance(_ACCURACY * (peaks / gain + rates), least_rate=rates)
    for guess in system.first_guesses() if last is None else [last.v[-1]]:
        v = np.repeat(guess[None], ahead.size, axis=0)
        if step := solve_step(
            system.equations, piece, v, allowed, ITERATIONS if last else PATIENT_ITERATIONS, last
        ):
            return step
    return None
