"""The targets for a receding horizon, on the stirred reactor. do-mpc is the peer at order 1."""

import gc
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
from measure import measure, warm_up
from rows import bounded
from scipy.integrate import solve_ivp

import fracopt as fo

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import reactor

STEPS = 60


def _on_the_plant(decide):
    """Return the median time of a step and the loop's cost. SciPy is the plant of both tools."""
    x, seconds = np.r_[reactor.START, 0.0], []
    for _ in range(STEPS):
        began = time.perf_counter()
        u = decide(x[:3])
        seconds.append(time.perf_counter() - began)

        def rates(_, z, u=u):
            return [*reactor.rates(z[:3], u), reactor.cost(z[:3], u)]

        x = solve_ivp(rates, (0, reactor.STEP), x, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return np.median(seconds), x[3]


def _ours():
    controller = fo.RecedingHorizon(reactor.reactor(), reactor.STEP)
    return _on_the_plant(lambda x: controller.step({"x": x})["u"])


def _do_mpc():
    """With its default collocation, scaled unknowns and a terminal term like a stage's."""
    warnings.simplefilter("ignore")
    import do_mpc

    model = do_mpc.model.Model("continuous")
    x, u = model.set_variable("_x", "x", (3, 1)), model.set_variable("_u", "u", (2, 1))
    model.set_rhs("x", ca.vcat(reactor.rates(ca.vertsplit(x), ca.vertsplit(u), ca.exp)))
    model.setup()
    x, u = ca.vertsplit(model.x["x"]), ca.vertsplit(model.u["u"])
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = reactor.AHEAD, reactor.STEP
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=reactor.cost(x, reactor.INPUTS), lterm=reactor.cost(x, u))
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = reactor.LOWER, reactor.UPPER
    mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = reactor.STATES, reactor.INPUTS
    mpc.setup()
    mpc.x0, mpc.u0 = reactor.START, reactor.INPUTS
    mpc.set_initial_guess()
    return _on_the_plant(lambda state: mpc.make_step(state[:, None]).ravel())


def _ratio(case, ours, baseline, theirs, most):
    times = f"{1e3 * ours:.2g} ms", f"{baseline}: {1e3 * theirs:.2g} ms"
    return bounded(case, ours / theirs, most, "×", *times)


def control_against_do_mpc():
    (ours, cost), (theirs, peers) = (measure(own, warm_up).result for own in (_ours, _do_mpc))
    yield _ratio("The reactor's median step", ours, "do-mpc", theirs, 0.5)
    excess = 100 * (cost / peers - 1)
    yield bounded(
        "The loop's cost, above do-mpc's", excess, 0.1, "%", f"{cost:.5g}", f"{peers:.5g}"
    )


def _median_step(order):
    p = reactor.reactor(order)
    run = fo.closed_loop(fo.RecedingHorizon(p, reactor.STEP), p, STEPS * reactor.STEP)
    return run.steps["seconds"].median()


def _long_run():
    """Steps near 50 and near 5,000, taken in turns so that both meet the same load."""
    young, old = (fo.RecedingHorizon(reactor.reactor(0.8), reactor.STEP) for _ in range(2))
    noise = np.random.default_rng(0)

    def run(controller, steps):
        began = time.perf_counter()
        for _ in range(steps):
            controller.step({"x": reactor.STATES * noise.normal(1, 1e-4, 3)})
        return time.perf_counter() - began

    def held():
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    run(young, 25), run(old, 3900)
    tracemalloc.start()
    before, after = [(run(old, steps), held())[1] for steps in (75, 1000)]
    tracemalloc.stop()
    return *np.median([(run(young, 1), run(old, 1)) for _ in range(50)], axis=0), after - before


def control_with_memory():
    whole, fractional = (measure(partial(_median_step, own), warm_up).result for own in (1, 0.8))
    yield _ratio("The median step at order 0.8", fractional, "order 1", whole, 2)
    early, late, grown = measure(_long_run, warm_up).result
    yield _ratio("Step 5,000 at order 0.8", late, "step 50", early, 1.3)
    yield bounded("Memory gained in 1,000 late steps", grown / 1e3, 50, " kB")


GROUPS = control_against_do_mpc, control_with_memory
