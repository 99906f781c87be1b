"""The fractional calculus of variations and fractional optimal control, by direct methods."""

from importlib import metadata as _metadata

from ._discretisation.grunwald import GrunwaldLetnikov
from ._discretisation.spectral import Spectral
from ._discretisation.trapezoidal import Trapezoidal
from ._driver.export import CasadiProgram, from_pyomo, to_casadi, to_pyomo
from ._driver.solve import solve
from ._errors import AccuracyWarning, FracoptError, ModelError, SolveError, SolveInterrupted
from ._modelling.expression import Expression
from ._modelling.functions import (
    absolute, arccos, arcsin, arctan, arctan2, cos, cosh, erf, exp, gamma, known, log, maximum,
    minimum, sign, sin, sinh, sqrt, tan, tanh, where,
)
from ._modelling.operators import (
    at, caputo, derivative, fractional_integral, integral, riemann_liouville,
)
from ._modelling.problem import Constraint, Free, Problem
from ._results.solution import Solution
from ._results.stats import Stats
#STUDIES

# The catalogue is written against the names above, so it comes last.
from . import models  # isort: skip

__version__ = _metadata.version("fracopt")
