"""The scheme for each mesh: its damped pieces, the degree of its controls, its watched points."""

from __future__ import annotations

import numpy as np

from .._caching import cached_property
from .._discretisation.mesh import Mesh
from .._discretisation.points import BESIDE, Points
from .._discretisation.spectral import SpectralScheme
from .._modelling.terms import Applied
from .._solving.request import Form
from .._transcription.model import Model
from .._transcription.trajectory import Trajectory
from .contacts import sides_of_jumps
from .crossings import unsteered_kinks
from .stiffness import decay_rates, stiff_pieces


class Schemes:
    def __init__(self, model: Model, anchors: Points, tol: float, may_follow: bool) -> None:
        self.model, self.tol, self.decay_rates = model, tol, decay_rates(model)
        #: The further points of the limits on states.
        self.watched = sides_of_jumps(model, anchors)
        #: For the tops of kinks that have cells of their own, the further edges of those.
        self.cuts = {top.name: Points.of([]) for top in unsteered_kinks(model) if may_follow}
        #: One of an earlier solve. On its own mesh, its maps serve again.
        self.known: SpectralScheme | None = None

    def follow(self, model: Model, old: Points, new: Points) -> None:
        """Take the same model with its marks moved, and so its anchors."""
        self.model, self.known, sides = model, None, sides_of_jumps(model, new)
        for name, points in self.watched.items():
            inner = points[abs(points - old[old.nearest(points)]) > 2 * BESIDE]
            sides[name] = Points.join([inner.stretched(old, new), sides.get(name, inner[:0])])
        self.watched = {name: points for name, points in sides.items() if len(points)}

    def on(
        self,
        mesh: Mesh,
        form: Form,
        along: Trajectory | None,
        moving: Points | None,
        on_arcs: np.ndarray | None,
    ) -> SpectralScheme:
        """Return the scheme. Stiffness is judged `along` a trajectory of the same model."""
        accuracy = float(np.clip(1e-3 * self.tol, 1e-14, 1e-10)) if form == "banded" else None
        known, wanted = self.known, (mesh, accuracy, len(moving or ()))
        if known and (known.mesh, known.carry_tolerance, len(known.moving)) == wanted:
            return known
        damped = stiff_pieces(mesh, self.decay_rates, along) if self.decay_rates and along else None
        # To hold a state on its limit, a control needs every degree.
        fewer = np.maximum(mesh.counts - (1 if on_arcs is None else ~on_arcs), 1)
        lower = Mesh(mesh.edges, fewer) if self._lowers_controls else None
        return SpectralScheme(
            mesh, self.model.sides, accuracy, lower, damped, self.watched, moving, self.cuts
        )

    @cached_property
    def _lowers_controls(self) -> bool:
        """Whether a control may have a singular arc, and no relation needs its top degree.

        Where a control enters linearly, the equations cannot see what its top degree does, and it
        would chatter along such an arc. A kink's projection needs every degree.
        """
        model = self.model
        controls = {u.term() for u in model.unknowns if model.is_steering(u)}
        if (
            self.cuts
            or (model.smooth_kinks and model.sides)
            or any(unknown.hold for unknown in model.declared)
        ):
            return False
        if controls <= model.curved_terms | {top.term() for top in model.smooth_kinks} or len(
            model.equations
        ) > model.function_count - len(controls):
            return False
        for row in model.rows:
            terms = (
                [t for t in row.path.terms if isinstance(t, Applied) and t.varies]
                if row.path
                else []
            )
            rough = [t for t in terms if t.operator.order == model.leading_order(t.unknown)]
            has_others = any(term not in controls for term in rough)
            if controls.intersection(terms) and has_others != row.is_equality:
                return False
        return True
