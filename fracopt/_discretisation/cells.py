"""A mesh's pieces cut into cells, for a function that has kinks where the states have none."""

from __future__ import annotations

import numpy as np

from .mesh import Mesh
from .points import Points

# A cell has so many nodes that a polynomial of its piece is integrated to this share on it.
_ACCURACY, _FEWEST_NODES = 1e-13, 2


def cut_into_cells(mesh: Mesh, cuts: Points) -> Mesh:
    cells = mesh.with_edges(Points.join([mesh.edges, cuts]))
    shares = cells.widths / mesh.widths[mesh.edges.interval_of(cells.middles)]
    needed = np.ceil(np.log(_ACCURACY) / (2 * np.log(shares / 4))).astype(int)
    counts = np.where(shares < 1, np.minimum(needed, cells.counts), cells.counts)
    return Mesh(cells.edges, np.maximum(counts, _FEWEST_NODES))
