"""What the data show before any solve: where they jump, and where they change fast."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from .._discretisation.points import Points
from .._discretisation.spectral import Mesh, crowded_gauss
from .._modelling.formula import Clock
from .._modelling.instructions import NUMPY, Tape
from .._modelling.sampling import Times
from .._modelling.terms import Known
from .._transcription.lowering import Model, Probe
from .next_mesh import initial_mesh, split

_SAMPLES = 2**14
# More breaks than this would use up the mesh; adaptive cuts must then find those that matter.
_MOST_BREAKS, _MOST_PROBES = 150, 40
_Signals = Callable[[np.ndarray], np.ndarray]


def first_mesh(model: Model) -> tuple[Mesh, Points]:
    """Return a mesh that sees all the data, and the anchors: where the solution may be singular."""
    probed = {term.share for term in model.terms if isinstance(term, Probe)}
    shares = [0.0, 1.0, *(probed if len(probed) <= _MOST_PROBES else ())]
    if model.horizon.is_free:  # The data then move across the mesh.
        anchors = Points.of(np.unique(shares))
        return initial_mesh(anchors), anchors
    signals = _signals(model)
    # The offset keeps the samples off round times, where data are often singular.
    grid = (np.arange(_SAMPLES) + 0.4142) / _SAMPLES
    values = signals(grid)
    for share in _breaks(signals, grid, values):
        if abs(np.subtract(shares, share)).min() > 1e-10:
            shares.append(share)
    anchors = Points.of(np.unique(shares))
    return _resolve(initial_mesh(anchors), signals, grid, values), anchors


def _signals(model: Model) -> _Signals:
    """The parts of the model that depend on time alone, with the side of each of their kinks."""
    parts = [e for row in model.rows for e in (row.path, row.integrand) if e is not None]
    terms = list(dict.fromkeys(term for e in parts for term in e.terms))
    data = [term for term in terms if isinstance(term, Clock | Known)]
    others = [term for term in terms if term not in data]
    tape = Tape([term.symbol for term in data + others], [e.sx for e in parts] or [ca.SX(0)])

    def signals(shares: np.ndarray) -> np.ndarray:
        times = Times(model.horizon.t0, model.horizon.tf, shares, 1 - shares)
        known = {**tape.constants, **{k: times.value(term) for k, term in enumerate(data)}}
        found = [known[k] for k in range(len(data))]
        with np.errstate(all="ignore"):
            for step in tape.steps:
                if all(j in known for j in step.operands):
                    operands = [known[j] for j in step.operands]
                    known[step.slot] = NUMPY[step.operation](*operands)
                    found.append(known[step.slot])
                    if step.operation in ("fabs", "fmin", "fmax"):
                        found.append(1.0 * (operands[0] > (operands[1:] or [0])[0]))
        return np.nan_to_num(np.array(found).reshape(-1, shares.size), posinf=0, neginf=0)

    return signals


def _breaks(signals: _Signals, grid: np.ndarray, values: np.ndarray) -> list[float]:
    """Locate jumps by bisection, and kinks by the meeting of the tangents on their two sides."""
    jumps, kinks = [], []
    for k, signal in enumerate(values):
        size, steps = np.percentile(abs(signal), 90) or abs(signal).max(), np.diff(signal)
        cells = _outliers(abs(steps), 1e-9 * size, reach=1)
        if 0 < cells.size <= _MOST_BREAKS:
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
    return found if len(found) <= _MOST_BREAKS else list(np.unique(jumps)[:_MOST_BREAKS])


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


def _resolve(mesh: Mesh, signals: _Signals, grid: np.ndarray, values: np.ndarray) -> Mesh:
    """Halve pieces until the quadrature points see every peak that the fine samples do."""
    if not values.size:
        return mesh
    spread = np.ptp(values, axis=1)[:, None] + 1e-9 * abs(values).max(axis=1, keepdims=True)
    for _ in range(12):
        points = mesh.rule(lambda count: crowded_gauss(count, frozenset())).points
        seen = signals(points.left)
        between = np.array([np.interp(grid, points.left, row) for row in seen])
        piece = mesh.edges.interval_of(Points.of(grid))
        missed = np.unique(piece[(abs(values - between) > 0.2 * spread).any(axis=0)])
        missed = missed[(mesh.widths[missed] > 8 / _SAMPLES)]
        if not missed.size or mesh.counts.size + missed.size > _MOST_BREAKS:
            break
        mesh = split(mesh, {k: [0.5] for k in missed.tolist()}, {})
    return mesh
