"""Turns off each start, recovery and special policy in turn, and reports what then suffers.

    python benchmarks/ablation.py [WORD ...] [--generated N] [--models FILE] [--jobs N] [--all]

A first pass solves every problem and records which policies acted on it. Each policy is then turned
off for those problems, the quickest first. A problem suffers if its verdict or its optimum gets
worse, or if it takes over half as long again. Unless --all is given, two such problems end a
policy's trial. The exit status is 1 if a policy earns nothing.
"""

import argparse
import contextlib
import functools
import inspect
import runpy
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import fracopt as fo

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import applied_models
import hard_models
from crossings import Crossing
from policies import POLICIES

# Times below this many seconds are too noisy to compare.
NOISE = 0.25


@functools.cache
def problems(generated, path):
    """Return a builder for each name. A file's functions may return a problem with its value."""
    found = {name: functools.partial(fo.models.build, name) for name in fo.models.names()}
    extra = runpy.run_path(path) if path else {}
    for prefix, names in (("", vars(applied_models)), ("", vars(hard_models)), ("file:", extra)):
        for name, build in names.items():
            if inspect.isfunction(build) and not name.startswith("_"):
                parameters = inspect.signature(build).parameters
                if all(own.default is not own.empty for own in parameters.values()):
                    found.setdefault(prefix + name, build)
                    if not prefix and "alpha" in parameters and parameters["alpha"].default == 1:
                        found[f"{name}(0.9)"] = functools.partial(build, 0.9)
    seeds = range(generated)
    return found | {f"seed {k}": lambda k=k: Crossing.drawn(k).problem() for k in seeds}


@dataclass(frozen=True)
class Outcome:
    status: str
    cost: float
    error: float
    seconds: float
    acted: frozenset

    def harm(self, usual, limit):
        """Describe how it is worse than the usual outcome, if it is. It had `limit` seconds."""
        if self.seconds > 0.8 * limit and not self.is_optimal:
            return "not done in twice the time" if 2 * usual.seconds < limit else None
        if usual.status not in ("failed", "time_limit", self.status, "inexact" * self.is_optimal):
            return f"{self.status}, not {usual.status}"
        if self.is_optimal and self.cost > usual.cost + 10 * (usual.error + self.error):
            return "a worse optimum"
        is_slower = self.seconds > 1.5 * usual.seconds + NOISE
        return f"{self.seconds / usual.seconds:.1f} times as long" if is_slower else None

    @property
    def is_optimal(self):
        return self.status == "optimal"


def outcome(corpus, time_limit, name, without=None):
    built, acted, cost, doubt = problems(*corpus)[name](), set(), float("nan"), 0.0
    p = built[0] if isinstance(built, tuple) else built
    fo.solve(fo.models.build("paper_1"), fo.Spectral(0.1))  # Loading IPOPT is not part of a solve.
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for title, policy in POLICIES.items():
            own = policy.off() if title == without else policy.watched(lambda t=title: acted.add(t))
            stack.enter_context(mock.patch.object(policy.owner, policy.attribute, own))
        began = time.process_time()
        try:
            sol = fo.solve(p, time_limit=time_limit)
            status, cost = sol.status, sol.objective * (-1 if "maximize" in str(p) else 1)
            doubt = sol.error_estimate
        except fo.SolveError as error:
            status = getattr(error.solution, "status", "failed")
            is_verdict = status in ("infeasible", "unbounded", "diverging", "time_limit")
            status = status if is_verdict else "failed"
    return Outcome(status, cost, doubt, time.process_time() - began, frozenset(acted))


def trial(corpus, time_limit, usual, most, title):
    names = sorted((n for n in usual if title in usual[n].acted), key=lambda n: usual[n].seconds)
    # A quick problem cannot show a slowdown above the noise, so the middling ones come first.
    names.sort(key=lambda name: usual[name].seconds < NOISE)
    harms = []
    for name in (name for name in names if usual[name].status not in ("failed", "time_limit")):
        limit = min(time_limit, 2 * usual[name].seconds + 2)
        found = outcome(corpus, limit, name, title)
        if harm := found.harm(usual[name], limit):
            harms.append(f"{name}: {harm}")
        if len(harms) == most:
            break
    return title, len(names), harms


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("words", nargs="*", help="only the policies with one of these in the name")
    parser.add_argument("--generated", type=int, default=100, help="how many generated problems")
    parser.add_argument("--models", help="a Python file of further functions that build problems")
    parser.add_argument("--time-limit", type=float, default=40)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--all", action="store_true", help="list every problem that suffers")
    arguments = parser.parse_args()
    corpus = arguments.generated, arguments.models
    names, common = list(problems(*corpus)), (corpus, arguments.time_limit)
    titles = [t for t in POLICIES if any(word in t for word in arguments.words or [""])]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        usual = dict(zip(names, pool.map(functools.partial(outcome, *common), names)))
        others = ", ".join(f"{n} ({own.status})" for n, own in usual.items() if not own.is_optimal)
        print(f"{len(names)} problems. Not optimal: {others}.\n")
        print("| Policy | Problems that it acts on | Without it |\n|---|---|---|", flush=True)
        task, idle = functools.partial(trial, *common, usual, None if arguments.all else 2), False
        for title, count, harms in pool.map(task, titles):
            print(
                f"| {title} | {count} | {'; '.join(harms) or '**nothing suffers**'} |", flush=True
            )
            idle |= not harms
    return idle


if __name__ == "__main__":
    sys.exit(main())
