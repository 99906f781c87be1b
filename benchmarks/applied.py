"""The targets for the default method, with no hints, on applied models."""

import importlib
import importlib.util
from functools import partial
from statistics import geometric_mean

import casadi as ca
import radau
from baselines import QUIET
from catalogue import build, ours, verdict
from measure import measure, warm_up
from rows import bounded, grows

import fracopt as fo

TOL = fo.Spectral().tol
FRACTIONAL = "regulator", "saturated_regulator", "van_der_pol", "jacobson_lele", "seasonal_epidemic"


#: Our name and arguments for each of yapss's examples, and its module, function and arguments.
EXAMPLES = {
    "Brachistochrone": ("brachistochrone", {}, "brachistochrone", "setup", {}),
    "With a wall": ("brachistochrone", {"wall": True}, "brachistochrone", "setup", {"wall": True}),
    "Orbit raising": ("orbit_raising", {}, "orbit_raising", "setup", {}),
    "Isoperimetric": ("closed_curve", {}, "isoperimetric", "setup", {}),
    "Goddard": ("goddard", {}, "goddard_problem_1_phase", "setup", {}),
    "Goddard, given its three phases": ("goddard", {}, "goddard_problem_3_phase", "setup", {}),
    "Dynamic soaring": ("soaring", {}, "dynamic_soaring", "setup", {}),
    "Newton's nose cone": ("nose_cone", {}, "newton", "setup2", {}),
}
#: The applied models that are feasible at order 0.9.
WITH_MEMORY = (
    *("brachistochrone", "goddard", "orbit_raising", "van_der_pol", "hang_glider", "jacobson_lele"),
    *("catalyst", "robot_arm", "shuttle", "quadrotor"),
)
#: The hard models, with their orders.
HARD = [
    *(
        (name, 1)
        for name in ("free_flyer", "quadrotor", "crane", "protein", "hiv", "immunotherapy")
    ),
    *((name, 0.9) for name in ("free_flyer", "crane", "protein")),
    ("immunotherapy", 0.95),
]
HARD_SECONDS = 60


def _yapss(example, function="setup", **arguments):
    module = importlib.import_module(f"yapss.examples.{example}")
    problem = getattr(module, function)(**arguments)
    problem.ipopt_options.print_level, problem.ipopt_options.sb = 0, "yes"
    return abs(problem.solve().objective)


def yapss():
    if importlib.util.find_spec("yapss") is None:
        yield "Against yapss: not run, since it is not installed", "", "", "", "", True
        return
    ratios = []
    for title, (name, own, example, function, arguments) in EXAMPLES.items():
        task = partial(_yapss, example, function, **arguments)
        mine, theirs = ours(name, **own), measure(task, partial(_yapss, "brachistochrone"))
        exact = build(name, **own).exact.objective or verdict(name, 1e-11, **own).objective
        errors = [abs(value / exact - 1) for value in (mine.result.objective, theirs.result)]
        ratios.append(ratio := mine.seconds / theirs.seconds)
        cells = [f"{run.seconds:.2g} s, error {e:.0e}" for run, e in zip((mine, theirs), errors)]
        is_met = mine.result.status == "optimal" and errors[0] <= max(errors[1], TOL) and ratio <= 2
        yield title, cells[0], f"yapss: {cells[1]}", f"{ratio:.2g}×", "≤ 2×", is_met
    yield bounded("Their geometric mean", geometric_mean(ratios), 1, "×")
    task = partial(_yapss, "delta_iii_ascent")
    mine, theirs = ours("launcher"), measure(task, partial(_yapss, "brachistochrone"))
    assert mine.result.status == "optimal"
    yield grows("`launcher`: fixed stages, free end", mine, "yapss's Delta III", theirs, 2)


def shuttle():
    mine, theirs = ours("shuttle"), measure(radau.shuttle, partial(radau.shuttle, 4, 8))
    assert abs(mine.result.objective / theirs.result - 1) < 1e-6
    yield grows("`shuttle`", mine, "Radau, 25 pieces of 6", theirs, 3)


def memory():
    ratios, peak = [], 0.0
    for name in WITH_MEMORY:
        fractional, whole = (ours(name, alpha=alpha, time_limit=HARD_SECONDS) for alpha in (0.9, 1))
        *cells, is_met = grows(f"`{name}` at 0.9", fractional, "at 1", whole, 10)
        yield *cells, is_met and fractional.result.status == whole.result.status == "optimal"
        ratios.append(fractional.seconds / whole.seconds)
        peak = max(peak, fractional.gigabytes)
    yield bounded("Their geometric mean", geometric_mean(ratios), 2, "×")
    yield bounded("Their peak memory", peak, 2, " GB")


def hard():
    for name, alpha in HARD:
        run = ours(name, alpha=alpha, time_limit=HARD_SECONDS)
        is_met = run.result.status in ("optimal", "infeasible") and run.gigabytes < 2
        cost = f"{run.seconds:.2g} s, {run.gigabytes:.2g} GB"
        yield f"`{name}` at {alpha}", cost, "", run.result.status, "a verdict", is_met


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
        error = (
            f"error {abs(theirs.result / mine.result.objective - 1):.0e}"
            if is_solved
            else "no answer"
        )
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


GROUPS = yapss, shuttle, memory, hard, scripts, size
