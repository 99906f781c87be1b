"""Simulate, fit and optimise models with fractional derivatives."""

from importlib import metadata as _metadata

from . import models
from ._control.controller import RecedingHorizon
from ._control.loop import closed_loop
from ._discretisation.grunwald import GrunwaldLetnikov
from ._discretisation.spectral import Spectral
from ._discretisation.trapezoidal import Trapezoidal
from ._driver.export import CasadiProgram, from_pyomo, solve_pyomo, to_casadi, to_pyomo
from ._driver.plot import plot
from ._driver.simulate import simulate
from ._driver.solve import solve
from ._errors import AccuracyWarning, FracoptError, ModelError, SolveError, SolveInterrupted
from ._fitting.fit import fit
from ._fitting.reading.data import read_data
from ._modelling.declarations import Constraint, Free
from ._modelling.events import moves
from ._modelling.expression import Expression
from ._modelling.functions import (
    absolute,
    arccos,
    arcsin,
    arctan,
    arctan2,
    cos,
    cosh,
    erf,
    exp,
    gamma,
    interpolate,
    known,
    log,
    maximum,
    minimum,
    sign,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    where,
)
from ._modelling.memories import convolution, delay, distributed
from ._modelling.operators import (
    at,
    caputo,
    derivative,
    fractional_integral,
    integral,
    riemann_liouville,
)
from ._modelling.problem import Problem
from ._modelling.vector import Vector
from ._results.fitted import Fit
from ._results.loading import load
from ._results.looped import ClosedLoop
from ._results.solution import Solution
from ._results.stats import Stats
from ._studies.compare import compare, solvers
from ._studies.convergence import convergence
from ._studies.sweep import sweep
from ._studies.table import Table

__version__ = _metadata.version("fracopt")

__all__ = [
    "AccuracyWarning",
    "CasadiProgram",
    "ClosedLoop",
    "Constraint",
    "Expression",
    "Fit",
    "FracoptError",
    "Free",
    "GrunwaldLetnikov",
    "ModelError",
    "Problem",
    "RecedingHorizon",
    "Solution",
    "SolveError",
    "SolveInterrupted",
    "Spectral",
    "Stats",
    "Table",
    "Trapezoidal",
    "Vector",
    "absolute",
    "arccos",
    "arcsin",
    "arctan",
    "arctan2",
    "at",
    "caputo",
    "closed_loop",
    "compare",
    "convergence",
    "convolution",
    "cos",
    "cosh",
    "delay",
    "derivative",
    "distributed",
    "erf",
    "exp",
    "fit",
    "fractional_integral",
    "from_pyomo",
    "gamma",
    "integral",
    "interpolate",
    "known",
    "load",
    "log",
    "maximum",
    "minimum",
    "models",
    "moves",
    "plot",
    "read_data",
    "riemann_liouville",
    "sign",
    "simulate",
    "sin",
    "sinh",
    "solve",
    "solve_pyomo",
    "solvers",
    "sqrt",
    "sweep",
    "tan",
    "tanh",
    "to_casadi",
    "to_pyomo",
    "where",
]
