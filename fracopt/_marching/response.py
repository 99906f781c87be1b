"""The response of the equations to their inputs, to a tolerance or by a grid's own recursion."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._discretisation import legendre
from .._discretisation.mesh import Mesh, radau_rule
from .._discretisation.points import Points
from .._discretisation.scheme import Scheme
from .._discretisation.spectral import SpectralScheme
from .._modelling.formula import leaf
from .._transcription.layout import Layout
from .._transcription.trajectory import Trajectory
from .dynamics import Dynamics
from .march import March, Obstacle, Path
from .stops import Stops, stops_of
from .system import MarchedSystem

#: Hears of the share of the horizon that has been reached, and returns False to stop.
Proceed = Callable[[float], bool]

# Each march is this much stricter than the last, so that their difference is the last one's error.
_TIGHTENING = 100.0
_MOST_MARCHES, _TIGHTEST = 5, 3e-16
# A stricter march has more nodes, and needs few more pieces. With this many times as many, and this
# many more, it may be chasing rounding errors. Two such marches can agree by luck.
_CHASING = 1.5, 30
# Passing a jump takes up to about this many pieces.
_RECENT = 200
# Enough times to draw a smooth input at.
_PLAIN_NODES = 40


@dataclass(frozen=True, eq=False)
class Response:
    """A trajectory. `obstacle` says why it ends before the final time, if it does."""

    trajectory: Trajectory
    obstacle: Obstacle | None = None
    #: The largest error of a state, relative to its largest size.
    error: float | None = None
    steps: int = 0
    #: The other march that the error was estimated from.
    rougher: Trajectory | None = None
    #: Whether the rates jumped on its last pieces, at a time that the solution decided.
    ends_at_a_jump: bool = False
    #: What a march by strides found, and at which level.
    path: Path | None = None
    level: int | None = None


def rough_response(count: int, tolerance: float, dynamics: Dynamics, proceed: Proceed) -> Response:
    """March once, with no estimate."""
    with np.errstate(all="ignore"):
        path = March(MarchedSystem(dynamics), count, tolerance).run(stops_of(dynamics), proceed)
    return response_of(dynamics, path)


def adaptive_response(
    system: MarchedSystem, stops: Stops, tol: float, proceed: Proceed
) -> Response:
    """March ever more strictly, until two marches in a row differ by less than tol."""
    dynamics, tolerance, earlier, best = system.dynamics, min(tol, 1e-4), None, None
    pieces: list[int] = []

    def march(count: int) -> tuple[Path, Response]:
        with np.errstate(all="ignore"):
            path = March(system, count, tolerance, earlier, is_same=True).run(stops, proceed)
        pieces.append(len(path.coefficients))
        return path, replace(response_of(dynamics, path), steps=sum(pieces))

    for _ in range(_MOST_MARCHES):
        count = nodes_for(tolerance)
        # Where rounding sets the widths, two marches with the same nodes would be one and the same.
        path, response = march(count - (earlier is not None and earlier.count == count))
        if path.obstacle is not None:
            # A rough march may run into a singularity that the true solution passes by.
            if earlier is not None or path.obstacle != "singular":
                return _after_obstacle(dynamics, response, earlier, best)
        elif earlier is not None and earlier.obstacle is None:
            best = compared(dynamics, response, path, response_of(dynamics, earlier))
            if (best.error or 0.0) <= tol:
                if _chases_rounding(pieces) and not (third := march(count + 1)[1]).obstacle:
                    other = compared(dynamics, response, path, third)
                    best = max(best, other, key=lambda each: each.error or 0.0)
                break
        if earlier is not None and tolerance <= _TIGHTEST:
            break
        if best is not None and best.error is not None:
            tolerance *= min(1.0, 10 * tol / best.error)
        earlier, tolerance = path, max(tolerance / _TIGHTENING, _TIGHTEST)
    return best or replace(response, error=math.inf)


def _after_obstacle(
    dynamics: Dynamics, response: Response, earlier: Path | None, best: Response | None
) -> Response:
    """A march that was given up loses nothing of what a rougher one had found."""
    if response.obstacle == "singular" or earlier is None or earlier.obstacle is not None:
        return response
    if best is not None and response.obstacle == "endless":
        return best
    rougher = best or response_of(dynamics, earlier)
    return replace(rougher, obstacle="stopped") if response.obstacle == "stopped" else response


def _chases_rounding(pieces: list[int]) -> bool:
    pairs = itertools.pairwise(pieces)
    return any(now > max(_CHASING[0] * before, before + _CHASING[1]) for before, now in pairs)


def compared(dynamics: Dynamics, response: Response, path: Path, other: Response) -> Response:
    error = _difference(dynamics, response.trajectory, path, other.trajectory)
    return replace(response, error=error, rougher=other.trajectory)


def checked_response(march: March, proceed: Proceed) -> Response:
    """Return a finished march's response, with its difference from a rougher one as its error."""
    dynamics, tolerance = march.system.dynamics, march.tolerance * _TIGHTENING
    rougher = March(march.system, march.count - 1, tolerance, march.path)
    other = response_of(dynamics, rougher.run(stops_of(dynamics), proceed))
    response = response_of(dynamics, march.path)
    error = _difference(dynamics, response.trajectory, march.path, other.trajectory)
    return (
        replace(response, error=math.inf)
        if other.obstacle
        else replace(response, error=error, rougher=other.trajectory)
    )


def given_response(dynamics: Dynamics, grid: Scheme | None = None) -> Response:
    """Return the response where the inputs leave nothing to march."""
    mesh = Mesh(Points.of([0.0, 1.0]), np.array([_PLAIN_NODES]))
    scheme = grid or SpectralScheme(mesh, frozenset())
    trajectory = trajectory_of(dynamics, scheme, np.zeros((len(scheme.nodes), 0)), 1.0)
    return Response(trajectory, error=None if grid else 0.0)


def close_tolerance(tol: float) -> float:
    """Return the local tolerance at which one march alone can be expected to meet tol."""
    return max(tol / _TIGHTENING, 1e-14)


def nodes_for(tolerance: float) -> int:
    """Return the nodes to a piece. A step costs much the same with many as with few."""
    return int(np.clip(round(7 - 0.8 * math.log10(tolerance)), 10, 18))


def trajectory_of(dynamics: Dynamics, scheme: Scheme, v: np.ndarray, reached: float) -> Trajectory:
    """Return the trajectory with these leading derivatives at the nodes, a column for each."""
    layout = Layout(dynamics.model, scheme)
    c = np.zeros(layout.size)
    for unknown, number in dynamics.numbers.items():
        c[layout.columns[unknown].entries] = number
    for j, unknown in enumerate(dynamics.unknowns):
        taylor = dynamics.starts[unknown] if dynamics.orders[j] else []
        c[layout.columns[unknown].entries] = np.r_[v[:, j], taylor]
    return Trajectory(layout, c, reached)


def response_of(dynamics: Dynamics, path: Path) -> Response:
    reached, mesh = path.edges[-1], path.mesh
    to_gauss = legendre.polynomials(legendre.gauss(path.count)[0], path.count)
    v = (
        [(to_gauss @ np.array(path.coefficients)).reshape(mesh.size, -1)]
        if path.coefficients
        else []
    )
    if reached < 1:  # The rest of the horizon is one piece that nobody sees.
        mesh = Mesh(Points.of([*path.edges, 1.0]), np.r_[mesh.counts, 1])
        v.append(np.zeros((1, len(dynamics.unknowns))))
    trajectory = trajectory_of(
        dynamics, SpectralScheme(mesh, dynamics.model.sides), np.vstack(v), reached
    )
    steps = len(path.coefficients)
    is_recent = path.has_jumps and steps - path.last_jump < _RECENT
    return Response(trajectory, path.obstacle, steps=steps, ends_at_a_jump=is_recent)


def _difference(
    dynamics: Dynamics, trajectory: Trajectory, path: Path, rougher: Trajectory
) -> float:
    """The largest relative difference of a state from the rougher march.

    That one is best at its own nodes, so it is taken between them.
    """
    assert isinstance(rougher.layout.scheme, SpectralScheme)
    points = rougher.layout.scheme.mesh.rule(_between_nodes).points
    errors = [path.unresolved, 100 * np.finfo(float).eps]
    judged = {
        unknown.term(): peak
        for unknown, peak, noise in zip(dynamics.unknowns, path.peaks, path.noise)
        if not dynamics.is_added(unknown) and peak > 100 * noise
    }
    offsets = dynamics.model.statement.timetable.offsets
    both = [(each, each.sample_together(judged, points)) for each in (trajectory, rougher)]
    for term, peak in judged.items():
        new, old = (each.evaluate(leaf(term), points, known=known) for each, known in both)
        if (offset := offsets.get(term.unknown.name)) is not None:  # Its jumps are in its size.
            whole = leaf(term) + offset
            new, old = (each.evaluate(whole, points, known=known) for each, known in both)
            peak = abs(new).max() or peak
        errors.append(abs(new - old).max() / peak)
    return float(np.max(errors))


def _between_nodes(count: int) -> tuple[np.ndarray, ...]:
    """Three points of a piece: near its start, where a singularity shows most, and further on."""
    nodes = radau_rule(count)[0]
    shares = np.array(
        [nodes[0] / 3, nodes[count // 2 - 1 : count // 2 + 1].mean(), nodes[-2:].mean()]
    )
    return shares, 1 - shares, np.zeros(3)
