"""What a method offers to the transcription. Everything here lives on [0, 1]."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._operator import Operator
from .maps import LinearMap
from .points import Points

#: Beyond this many, the kinks of a grid's functions are too slight to be told apart.
MOST_GRID_BREAKS = 2000

Sampler = Callable[[Operator, Points], np.ndarray]


@dataclass(frozen=True, eq=False)
class Rule:
    """Points, and the share of the horizon that each stands for.

    `starts` divides them into runs of neighbours, such as the pieces of a mesh, and ends with
    their count.
    """

    points: Points
    weights: np.ndarray
    starts: np.ndarray | None = None

    def __len__(self) -> int:
        return self.weights.size


class Space(Protocol):
    """The functions that one unknown may be, as a vector of coefficients."""

    #: The share of the horizon that each coefficient acts on.
    weights: np.ndarray
    #: Where the first coefficients are the function's own values, if they are.
    value_points: Points | None
    #: The equations, links @ coefficients = 0, that define the last coefficients, which carry the
    #: past from one stretch to the next.
    links: LinearMap | None
    #: If the first coefficients are a derivative at the nodes, its order (0 for a control).
    leading_order: float | None
    #: The end from which the function is built up.
    side: str
    #: Coefficients that must be 0 unless an end condition fixes them.
    spurious: tuple[int, ...]

    def map(self, operator: Operator, points: Points) -> LinearMap:
        """Return the map from the coefficients to the operator's values at the points."""

    def sample(self, coefficients: np.ndarray, operator: Operator, points: Points) -> np.ndarray:
        """Return the values of any operator, even one that the space was not built for."""

    def linked(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the coefficients with the last ones set to obey the links."""

    def fit(self, sampler: Sampler) -> np.ndarray:
        """Return the coefficients of a function close to the sampled one."""


class Scheme(Protocol):
    """A method on one mesh."""

    #: Whether the nodes form a grid, between which everything is linear.
    is_grid: bool
    #: The number of the first node, counting t0 as 0.
    first: int
    #: The end, 0 or 1, that has the values of states but is not among the nodes.
    omitted_end: float | None
    #: The least share of the horizon that one of its sums spans, even at the sum's own end.
    shortest_sum: float
    #: Where integrals and the residuals of equations are evaluated.
    quadrature: Rule
    #: Where leading derivatives and multipliers have their values.
    nodes: Rule
    #: Where the declared controls have their values, and inequalities on them are imposed.
    control_nodes: Rule
    #: The functions that are held by their values at the nodes.
    nodal: Space

    @property
    def projection(self) -> LinearMap:
        """From values at the quadrature points to values at the nodes."""

    @property
    def tests(self) -> LinearMap:
        """From an equation's residuals at the quadrature points to those that must vanish."""

    @property
    def output(self) -> Points:
        """The times that a solution reports."""

    @property
    def breaks(self) -> Points:
        """Where its functions may jump or bend. A fine grid has too many to list."""

    def edge_projection(self, side: str) -> LinearMap:
        """Like `projection`, but exact at each piece's edge that faces away from `side`."""

    def nodes_of_limit(self, name: str) -> Rule:
        """Return where an inequality on states alone is imposed."""

    def at_nodes(self, rule: Rule, masses: np.ndarray) -> np.ndarray:
        """Move multipliers from the points of one of this scheme's rules to the nodes."""

    def steady(self, masses: np.ndarray) -> np.ndarray:
        """Remove from a state constraint's multipliers the oscillation that no state feels."""

    def states(self, operators: Collection[Operator], ends: Collection[str]) -> Space:
        """Return the space for a state with these operators and these fixed ends."""

    def controls(self, operators: Collection[Operator], is_declared: bool) -> Space:
        """Return the space for a control, or for an auxiliary function, with these operators."""
