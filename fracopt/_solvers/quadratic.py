"""Small dense quadratic programs of one size, solved by an active set through CasADi."""

from __future__ import annotations

import casadi as ca
import numpy as np

# A solution may miss a limit by this much. Rows and unknowns are of order one.
_TOLERANCE = 1e-10
#: One that misses by more than this is none.
FEASIBLE = 1e-6
_OPTIONS: dict[str, dict[str, object]] = {
    "daqp": {"daqp": {"primal_tol": _TOLERANCE, "iter_limit": 5000}},
    "qrqp": {"print_iter": False, "print_header": False, "print_info": False},
}
_NO_LIMIT = 1e30


class QuadraticSolver:
    """Minimises x'Hx / 2 + g'x, for a positive definite H, with limits on x and on Ax."""

    def __init__(self, size: int, rows: int) -> None:
        name = next(name for name in _OPTIONS if ca.has_conic(name))
        shapes = {"h": ca.Sparsity.dense(size, size), "a": ca.Sparsity.dense(rows, size)}
        solver = ca.conic("step", name, shapes, {"error_on_fail": False, **_OPTIONS[name]})
        self._buffer, self._run = solver.buffer()
        self._in = {key: np.zeros(solver.nnz_in(key)) for key in solver.name_in()}
        self._out = {key: np.zeros(solver.nnz_out(key)) for key in solver.name_out()}
        for assign, arrays in ((self._buffer.set_arg, self._in), (self._buffer.set_res, self._out)):
            for k, array in enumerate(arrays.values()):
                if array.size:
                    assign(k, memoryview(array))  # type: ignore[arg-type]

    def __call__(
        self, h: np.ndarray, g: np.ndarray, a: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The limits are those of x and then of Ax. Return x and the rows' multipliers, or None."""
        n, (lower, upper) = g.size, np.clip([lower, upper], -_NO_LIMIT, _NO_LIMIT)
        given = {
            "h": h,
            "g": g,
            "a": a.T,
            "lbx": lower[:n],
            "ubx": upper[:n],
            "lba": lower[n:],
            "uba": upper[n:],
        }
        for key, values in given.items():
            self._in[key][:] = values.ravel()
        self._run()
        x = self._out["x"].copy()
        values = np.r_[x, a @ x]
        is_feasible = (abs(values - np.clip(values, lower, upper)) <= FEASIBLE).all()
        return (
            (x, self._out["lam_a"].copy())
            if is_feasible and self._buffer.stats()["success"]
            else None
        )
