"""The targets for the default method, with no hints, on applied models."""

import importlib
import importlib.util
from functools import partial
from statistics import geometric_mean

import casadi as ca
from baselines import QUIET
from measure import measure, warm_up
from rows import bounded, grows

import fracopt as fo

# The largest radius, from yapss on a finer mesh. It is good to 1e-8.
ORBIT = 1.52527769864
TOL = fo.Spectral().tol
FRACTIONAL = "regulator", "saturated_regulator", "van_der_pol", "jacobson_lele", "seasonal_epidemic"


def _optimum(name, parameters):
    sol = fo.solve(fo.models.build(name, **parameters))
    assert sol.status == "optimal"
    return sol.objective


def ours(name, **parameters):
    return measure(partial(_optimum, name, parameters), warm_up)


def _yapss(example, **arguments):
    problem = importlib.import_module(f"yapss.examples.{example}").setup(**arguments)
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    return abs(problem.solve().objective)


def yapss():
    if importlib.util.find_spec("yapss") is None:
        yield "Against yapss: not run, since it is not installed", "", "", "", "", True
        return
    ratios = []
    for title, name, example, arguments in (
        ("Brachistochrone", "brachistochrone", "brachistochrone", {}),
        ("With a wall", "brachistochrone", "brachistochrone", {"wall": True}),
        ("Orbit raising", "orbit_raising", "orbit_raising", {}),
        ("Isoperimetric", "closed_curve", "isoperimetric", {}),
        ("Goddard", "goddard", "goddard_problem_1_phase", {}),
    ):
        mine = ours(name, **arguments)
        theirs = measure(partial(_yapss, example, **arguments), partial(_yapss, "brachistochrone"))
        exact = fo.models.build(name, **arguments).exact.objective or ORBIT
        errors = [abs(run.result / exact - 1) for run in (mine, theirs)]
        ratios.append(mine.seconds / theirs.seconds)
        cells = [f"{run.seconds:.2g} s, error {e:.0e}" for run, e in zip((mine, theirs), errors)]
        is_accurate = errors[0] <= max(errors[1], TOL)
        yield title, cells[0], f"yapss: {cells[1]}", f"{ratios[-1]:.2g}×", "", is_accurate
    yield bounded("Geometric mean of those five", geometric_mean(ratios), 3, "×")


def _by_the_papers_method(name, n):
    """The program that a paper's script would hand to CasADi, which derives and solves it."""
    nlp = fo.to_casadi(fo.models.build(name), fo.GrunwaldLetnikov(n))
    solver = ca.nlpsol("script", "ipopt", nlp, QUIET)
    result = solver(**nlp.arguments)
    return nlp.solution(result).objective if solver.stats()["success"] else None


def scripts():
    n = 200
    for name in FRACTIONAL:
        mine = ours(name)
        theirs = measure(partial(_by_the_papers_method, name, n), warm_up)
        is_solved = theirs.result is not None
        error = f"error {abs(theirs.result / mine.result - 1):.0e}" if is_solved else "no answer"
        baseline = f"CasADi, n = {n}: {theirs.seconds:.2g} s, {error}"
        ratio = f"{mine.seconds / theirs.seconds:.2g}×" if is_solved else ""
        yield f"`{name}`", f"{mine.seconds:.2g} s", baseline, ratio, "", True


def size():
    limited, small, large = (
        ours("rod", cells=50, limit=1),
        ours("rod", cells=20),
        ours("rod", cells=200),
    )
    seconds = f"{limited.seconds:.3g} s"
    yield bounded("`rod`, 50 cells, limited: memory", limited.gigabytes, 2, " GB", seconds)
    yield grows("`rod`, 200 cells", large, "20 cells", small, 30)
    yield bounded("Its peak memory", large.gigabytes, 2, " GB")
    short, long = (ours("long_tracking", tf=tf) for tf in (20, 200))
    yield grows("`long_tracking` to t = 200", long, "to t = 20", short, 30)


GROUPS = yapss, scripts, size
