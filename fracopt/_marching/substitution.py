"""A spectral program's causal equations, linearised and solved one piece after another.

With left-sided operators their Jacobian is block lower triangular, with a block for each piece.
Arrays have the shape (nodes, unknowns or equations, right sides).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from .._caching import cached_property
from .._discretisation.maps import LinearMap, dense
from .._modelling.terms import Unknown
from .._transcription.model import Model
from .._transcription.pointwise import table_of
from .._transcription.program import Evaluation, Program
from .._transcription.row import Row
from .._transcription.transcribe import Transcription
from .damped import Singular
from .matching import match
from .piece_system import PieceSystem, Solve

# Above this many pairs of an equation and an unknown, most are empty and are not stored.
_DENSE_PAIRS = 900
# Pieces are taken together up to about this many unknowns, where a call costs as much as its work.
_STAGE = 100
# From this many right sides on, it pays to project the past onto the nodes first, for maps that
# serve no more than this many pairs of an equation and an unknown.
_MANY_SIDES, _FEW_PAIRS = 10, 6


def determined(model: Model) -> dict[Unknown, Row]:
    """Return the unknown functions that follow from the others as time runs, with their equations.

    That needs the leading term of each in its equation, and no bounds on that term.
    """
    if any(term.operator.side == "right" for term in model.applied):
        return {}
    candidates = [
        u
        for u in model.unknowns
        if u.kind != "variable" and not model.is_steering(u)
        if model.is_differentiated(u) or not (u.is_bounded or u.ends)
    ]
    pairs = match(model, [row for row in model.equations if not row.states_alone], candidates)
    return {
        unknown: row
        for unknown, row in pairs.items()
        if row.path is not None
        if any(
            unknown.term(op) in row.path.terms and op.order == model.leading_order(unknown)
            for op in model.operators(unknown)
        )
    }


@dataclass(frozen=True, eq=False)
class _Coupling:
    """The slopes of the equations in the terms that share one map."""

    matrix: np.ndarray
    keys: list[tuple[int, int]]
    equations: np.ndarray
    unknowns: np.ndarray
    has_past: bool

    @cached_property
    def columns(self) -> np.ndarray:
        """The unknowns that it has, each once."""
        return np.unique(self.unknowns)


class Causal:
    """Where the determined unknowns and their equations lie in a program."""

    def __init__(
        self,
        transcription: Transcription,
        pairs: dict[Unknown, Row],
        program: Program | None = None,
    ) -> None:
        """`program` may be the transcription's own with further columns."""
        scheme, self.program = transcription.scheme, program or transcription.program
        assert scheme.nodes.starts is not None and scheme.quadrature.starts is not None
        self.block = next(b for b in self.program.blocks if b.weights is scheme.quadrature.weights)
        self.count, nodes = len(pairs), np.arange(len(scheme.nodes))[:, None]
        #: The program's column for each node and unknown, and its row for each node and equation.
        self.columns = nodes + [transcription.columns[u].entries.start for u in pairs]
        self.rows = nodes + [transcription.rows[row].entries.start for row in pairs.values()]
        stages = scheme.nodes.starts[:-1] * self.count // _STAGE
        firsts = np.r_[np.flatnonzero(np.diff(stages, prepend=-1)), -1]
        edges = scheme.nodes.starts[firsts].tolist(), scheme.quadrature.starts[firsts].tolist()
        #: For each piece, or run of small ones, its nodes and its quadrature points.
        self.pieces = [
            tuple(slice(*own[k : k + 2]) for own in edges) for k in range(len(edges[0]) - 1)
        ]
        projection = dense(scheme.tests.matrix)
        self.tests = [projection[own, points] for own, points in self.pieces]
        self.couplings = self._couplings()
        self.system = PieceSystem(
            self.count,
            np.concatenate([coupling.equations for coupling in self.couplings]),
            np.concatenate([coupling.unknowns for coupling in self.couplings]),
        )

    def _couplings(self) -> list[_Coupling]:
        equation = {start: e for e, start in enumerate(self.rows[0].tolist())}
        unknown = {start: j for j, start in enumerate(self.columns[0].tolist())}
        found: dict[LinearMap, list[tuple[tuple[int, int], int, int]]] = {}
        for o, k in self.block.function.first_keys:
            rows, item = self.block.outputs[o].rows, self.block.inputs[k]
            if rows.start in equation and item.columns.start in unknown:
                entry = (o, k), equation[rows.start], unknown[item.columns.start]
                found.setdefault(item.map, []).append(entry)
        couplings = []
        for linear_map, entries in found.items():
            matrix = dense(linear_map.matrix)[:, : len(self.rows)]
            keys, equations, unknowns = zip(*entries)
            has_past = any(matrix[points, : own.start].any() for own, points in self.pieces)
            arrays = np.array(equations), np.array(unknowns)
            couplings.append(_Coupling(matrix, list(keys), *arrays, has_past))
        return couplings

    def slopes(self, at: Evaluation) -> list[np.ndarray]:
        """Return, for each coupling, its slopes at the quadrature points."""
        first = at.first[self.block]
        return [table_of(first, coupling.keys, len(self.block)) for coupling in self.couplings]


class Substitution:
    """The factorised Jacobian of the equations in the unknowns that they determine."""

    def __init__(self, causal: Causal, slopes: list[np.ndarray]) -> None:
        self.causal, self.slopes = causal, slopes
        self._solvers: list[Solve] = []
        for (own, points), test in zip(causal.pieces, causal.tests):
            blocks = [
                (test * values[:, None, points]) @ coupling.matrix[points, own]
                for coupling, values in zip(causal.couplings, slopes)
            ]
            solve = causal.system.factorise(np.concatenate(blocks))
            if solve is None:
                raise Singular
            self._solvers.append(solve)
        pairs = zip(causal.couplings, slopes)
        self._past = [_Reach(c, values, causal) for c, values in pairs if c.has_past]

    @cached_property
    def _projected(self) -> dict[int, tuple[list[int], list[np.ndarray]]]:
        """For each unknown: its equations, and on each piece the matrix from its past to them.

        The many maps of a blend of orders become one.
        """
        causal, entries = self.causal, dict[int, dict[int, list[tuple[np.ndarray, np.ndarray]]]]()
        for coupling, slopes in zip(causal.couplings, self.slopes):
            if coupling.has_past and len(slopes) <= _FEW_PAIRS:
                for e, j, slope in zip(
                    coupling.equations.tolist(), coupling.unknowns.tolist(), slopes
                ):
                    entries.setdefault(j, {}).setdefault(e, []).append((slope, coupling.matrix))

        def on_piece(terms: list[tuple[np.ndarray, np.ndarray]], k: int) -> np.ndarray:
            (nodes, points), test = causal.pieces[k], causal.tests[k]
            parts = ((test * slope[points]) @ m[points, : nodes.start] for slope, m in terms)
            return reduce(np.add, parts)

        pieces = range(len(causal.pieces))
        return {
            j: (list(own), [np.stack([on_piece(t, k) for t in own.values()], 1) for k in pieces])
            for j, own in entries.items()
        }

    def forward(self, right: np.ndarray) -> np.ndarray:
        """Solve for the unknowns."""
        causal, sides = self.causal, right.shape[2]
        projected = self._projected if sides >= _MANY_SIDES else {}
        shared = [past for past in self._past if not projected or past.pairs > _FEW_PAIRS]
        found = np.empty_like(right)
        for k, ((own, _), test) in enumerate(zip(causal.pieces, causal.tests)):
            remaining, earlier = right[own].copy(), found[: own.start]
            if k and shared:
                effect = reduce(np.add, (past.forward(k, earlier) for past in shared))
                remaining -= (test @ effect.reshape(len(effect), -1)).reshape(remaining.shape)
            for j, (equations, matrices) in projected.items() if k else ():
                effect = matrices[k].reshape(-1, own.start) @ earlier[:, j]
                remaining[:, equations] -= effect.reshape(-1, len(equations), sides)
            found[own] = self._solvers[k](remaining)
        return found

    def backward(self, right: np.ndarray) -> np.ndarray:
        """Solve with the transpose, for one right side: the costates, from the last piece back."""
        remaining, found, causal = right.copy(), np.empty_like(right), self.causal
        for k, ((own, _), test) in reversed(list(enumerate(zip(causal.pieces, causal.tests)))):
            found[own] = self._solvers[k](remaining[own], True)
            weights = test.T @ found[own]
            for past in self._past if k else ():
                remaining[: own.start, past.chosen] -= past.backward(k, weights)
        return found


class _Reach:
    """How a coupling's earlier values reach the equations at each piece's quadrature points."""

    def __init__(self, coupling: _Coupling, slopes: np.ndarray, causal: Causal) -> None:
        self.columns, n, m = coupling.columns, causal.count, coupling.columns.size
        self.pairs, self.chosen = len(slopes), slice(None) if m == n else self.columns
        self._maps = [coupling.matrix[points, : own.start] for own, points in causal.pieces]
        self._matrices, places = (
            [],
            (coupling.equations, self.columns.searchsorted(coupling.unknowns)),
        )
        if n * m <= _DENSE_PAIRS:
            whole = np.zeros((slopes.shape[1], n, m))
            whole[:, *places] = slopes.T
            self._matrices = [whole[points] for _, points in causal.pieces]
            return
        for _, points in causal.pieces:
            count = points.stop - points.start
            own = [
                (v[:, None] + size * np.arange(count)).ravel() for v, size in zip(places, (n, m))
            ]
            entries = slopes[:, points].ravel()
            self._matrices.append(sparse.csr_array((entries, own), shape=(n * count, m * count)))

    def forward(self, piece: int, earlier: np.ndarray) -> np.ndarray:
        own, slopes = earlier[:, self.chosen], self._matrices[piece]
        terms = (self._maps[piece] @ own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
        if isinstance(slopes, np.ndarray):
            return slopes @ terms
        return (slopes @ terms.reshape(slopes.shape[1], -1)).reshape(len(terms), -1, own.shape[2])

    def backward(self, piece: int, weights: np.ndarray) -> np.ndarray:
        slopes = self._matrices[piece]
        terms = (
            weights[:, None] @ slopes
            if isinstance(slopes, np.ndarray)
            else weights.ravel() @ slopes
        )
        return self._maps[piece].T @ terms.reshape(len(weights), -1)
