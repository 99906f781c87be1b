"""What the data show before anything is solved: where they jump, and where they change fast."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .._caching import cached_property
from .._discretisation.mesh import Mesh, crowded_gauss
from .._discretisation.points import Points
from .._modelling.formula import Formula
from .._modelling.instructions import Tape
from .._modelling.sampling import Times
from .._modelling.terms import Signal

_SAMPLES = 2**14
# The offset keeps the samples off round times, where data are often singular.
_GRID = (np.arange(_SAMPLES) + 0.4142) / _SAMPLES
# Breaks closer than this are one.
_SAME_BREAK = 1e-10
# A knot, the edge of a hold and the time of an `at` may be one time, rounded in different ways.
_SAME_TIME = 1e-12
# A peak is missed if the quadrature points misjudge it by this share of the data's range.
_MISSED = 0.2
#: More breaks than this would use up a mesh; adaptive cuts must then find those that matter.
MOST_BREAKS, MOST_PIECES = 600, 2000
_Signals = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class DataScan:
    """Every part of some formulas that depends on time alone, with its values at fine samples."""

    signals: _Signals
    values: np.ndarray
    declared_breaks: list[float]

    @classmethod
    def of(cls, formulas: Sequence[Formula], times: Callable[[Points], Times]) -> DataScan:
        signals = _signals(formulas, times)
        terms = dict.fromkeys(term for formula in formulas for term in formula.terms)
        declared = [share for t in terms if isinstance(t, Signal) for share in t.breaks]
        return cls(signals, signals(_GRID), declared)

    def breaks(self, known: Iterable[float], most: int) -> Points:
        """Return both ends, the known shares, and at most `most` of the jumps and kinks."""
        inner = np.unique([*known, *self.declared_breaks])
        is_new = (np.diff(inner, prepend=0.0) > _SAME_TIME) & (inner < 1 - _SAME_TIME)
        shares = np.concatenate([[0.0], inner[is_new], [1.0]])
        found = np.unique(_breaks(self.signals, _GRID, self.values, most))
        after = np.clip(np.searchsorted(shares, found), 1, shares.size - 1)
        apart = np.minimum(found - shares[after - 1], shares[after] - found) > _SAME_BREAK
        apart &= np.diff(found, prepend=-1.0) > _SAME_BREAK
        return Points.of(np.union1d(shares, found[apart]))

    @cached_property
    def _all_breaks(self) -> Points:
        return self.breaks((), MOST_BREAKS)

    def covering(self, mesh: Mesh) -> Mesh:
        """Return the mesh with the further edges that it needs to see the data."""
        if not (self.values.size or self.declared_breaks):
            return mesh
        breaks = self._all_breaks
        k = mesh.edges.interval_of(breaks)
        is_new = np.minimum(breaks - mesh.edges[k], mesh.edges[k + 1] - breaks) > _SAME_BREAK
        if is_new.any():
            mesh = mesh.with_edges(Points.join([mesh.edges, breaks[is_new]]))
        return self.resolved(mesh, len(mesh) + MOST_PIECES)

    def resolved(self, mesh: Mesh, most: int) -> Mesh:
        """Halve pieces, up to `most`, until their points see every peak that the samples do."""
        values = self.values
        spread = np.ptp(values, axis=1)[:, None] + 1e-9 * abs(values).max(axis=1, keepdims=True)
        while values.size:
            points = mesh.rule(lambda count: crowded_gauss(count, frozenset())).points
            seen = self.signals(points.left)
            between = np.array([np.interp(_GRID, points.left, row) for row in seen])
            missed = _GRID[(abs(values - between) > _MISSED * spread).any(axis=0)]
            pieces = np.unique(mesh.edges.interval_of(Points.of(missed)))
            pieces = pieces[mesh.widths[pieces] > 8 / _SAMPLES]
            if not pieces.size or len(mesh) + pieces.size > most:
                break
            mesh = mesh.split({k: [0.5] for k in pieces.tolist()}, {})
        return mesh


def _signals(formulas: Sequence[Formula], times: Callable[[Points], Times]) -> _Signals:
    """The parts that depend on time alone, with the side of each of their kinks."""
    terms = dict.fromkeys(term for formula in formulas for term in formula.terms)
    data = [term for term in terms if term.is_data and not isinstance(term, Signal)]
    if not any(term.varies for term in data):
        return lambda shares: np.zeros((0, shares.size))
    others = [term for term in terms if term not in data]
    whole = Tape.of([term.symbol for term in data + others], [formula.sx for formula in formulas])
    steps = [step for step in whole.steps if max(whole.sources[step.slot]) < len(data)]
    kinks = [step.operands for step in steps if step.operation in ("fabs", "fmin", "fmax")]
    slots = [*range(len(data)), *(step.slot for step in steps)]
    tape = Tape(steps, whole.constants, [*slots, *(j for operands in kinks for j in operands)])

    def signals(shares: np.ndarray) -> np.ndarray:
        at = times(Points.of(shares))
        known = dict(zip(tape.results, tape.run([at.value(term) for term in data])))
        found = [known[slot] for slot in slots]
        found += [1.0 * (known[first] > (known[rest[0]] if rest else 0)) for first, *rest in kinks]
        return np.nan_to_num(np.array(np.broadcast_arrays(shares, *found))[1:], posinf=0, neginf=0)

    return signals


def _breaks(signals: _Signals, grid: np.ndarray, values: np.ndarray, most: int) -> list[float]:
    """Locate jumps by bisection, and kinks by the meeting of the tangents on their two sides."""
    jumps, kinks = [], []
    for k, signal in enumerate(values):
        size, steps = np.percentile(abs(signal[::16]), 90) or abs(signal).max(), np.diff(signal)
        cells = _outliers(abs(steps), 1e-9 * size, reach=1)
        if 0 < cells.size <= most:
            jumps += _bisect(lambda s, k=k: signals(s)[k], grid[cells], grid[cells + 1])  # type: ignore[misc]
        turns = steps[2:] - steps[:-2]
        # A kink in a cell turns the slope across it most, and leaves the cells further off alone.
        for i in _outliers(abs(turns), 1e-11 * size, reach=2).tolist():
            if abs(turns[i]) >= abs(turns[i - 1 : i + 2]).max():
                inside = (steps[i + 2] - steps[i + 1]) / turns[i]
                if -0.01 <= inside <= 1.01:
                    kinks.append(float(grid[i + 1] + inside / _SAMPLES))
    found = list(np.unique(jumps))
    for kink in kinks:
        if abs(np.subtract([*found, 0, 1], kink)).min() > 3 / _SAMPLES:
            found.append(kink)
    return found if len(found) <= most else list(np.unique(jumps)[:most])


def _outliers(sizes: np.ndarray, floor: float, reach: int) -> np.ndarray:
    """The places that stand far above those `reach` away on both sides."""
    middle, beside = sizes[reach:-reach], np.maximum(sizes[: -2 * reach], sizes[2 * reach :])
    return reach + np.flatnonzero((middle > 4 * beside) & (middle > floor))


def _bisect(signal: _Signals, low: np.ndarray, high: np.ndarray) -> list[float]:
    below, above = signal(low), signal(high)
    for _ in range(42):
        middle = (low + high) / 2
        value = signal(middle)
        in_upper = abs(value - below) < abs(value - above)
        low, below = np.where(in_upper, middle, low), np.where(in_upper, value, below)
        high, above = np.where(in_upper, high, middle), np.where(in_upper, above, value)
    return high.tolist()
