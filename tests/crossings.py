"""Seeded control problems that cross the features, and the checks that need no known answer.

Each problem is feasible, since its limits are set around one simulated control, and nearly convex,
so every route must find the same optimum. `benchmarks/crossings_run.py` runs many seeds.
"""

import time
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

import fracopt as fo

# How often the first state has each left side, and how often a problem has each further feature.
OPERATORS = {
    "caputo": 5,
    "whole": 2,
    **dict.fromkeys(("above one", "two terms", "varying", "distributed", "kernel", "tempered"), 1),
}
FEATURES = {
    "bounds": 0.55,
    "hold": 0.15,
    "state limit": 0.3,
    "final value": 0.2,
    "budget": 0.2,
    "mixed limit": 0.12,
    "delay": 0.2,
    "abs": 0.12,
    "final cost": 0.3,
    "variable": 0.15,
    "algebraic": 0.12,
}
# Seeds from this one on have these features too. Tests name lower seeds, which keep their meaning.
WIDER_FROM, WIDER_FEATURES = 1000, {"past": 0.4, "jump": 0.4, "soft": 0.2}
REFERENCE_CONTROL = 0.3


@dataclass(frozen=True)
class Units:
    """How the model's own numbers are written: each is multiplied by its unit, and shifted."""

    t0: float = 0.0
    time: float = 1.0
    state: float = 1.0
    zero: float = 0.0
    control: float = 1.0
    cost: float = 1.0

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng([seed, 1])
        state, control, cost = (10.0 ** rng.integers(-4, 7, 3)).tolist()
        t0, unit, zero, sign = map(rng.choice, ([0, 5, 2020], [0.1, 7, 3600], [0, 10], [-1, 1]))
        return cls(float(t0), float(unit), state, float(zero) * state, control, float(sign) * cost)


PLAIN = Units()


@dataclass(frozen=True)
class Crossing:
    seed: int
    length: float
    operators: list
    orders: list
    features: frozenset
    nonlinearity: str
    forcing: str
    numbers: dict = field(repr=False)
    limits: dict = field(default_factory=dict, repr=False)

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng([seed, 0])
        n, m = rng.integers(1, 4), rng.integers(1, 3)
        weights = np.array(list(OPERATORS.values()))
        first = rng.choice(list(OPERATORS), p=weights / weights.sum())
        operators = [str(kind) for kind in (first, *rng.choice(["caputo"] * 2 + ["whole"], n - 1))]
        features = frozenset(name for name, share in FEATURES.items() if rng.random() < share)
        if seed >= WIDER_FROM:
            features |= {name for name, share in WIDER_FEATURES.items() if rng.random() < share}
            features -= {"jump"} if first == "tempered" else set()
        # A value at one time is felt only above order 1/2.
        lowest = 0.65 if features & {"final value", "final cost"} else 0.3
        numbers = {
            "coupling": rng.normal(0, 0.5, (n, n)) - np.eye(n),
            "gains": np.where(np.eye(n, m) * (np.arange(m) == 0), 1, rng.normal(0, 0.5, (n, m))),
            "start": np.r_[0.2, rng.uniform(-1, 1, n - 1)],
            "target": np.r_[1.0, rng.uniform(-1, 1, n - 1)],
            "table": rng.normal(0, 0.5, 6),
            "price": rng.choice([1, 0.1, 0.01]),
            "lag": rng.uniform(0.1, 0.5),
            "onset": rng.uniform(0.2, 0.8),
            "holds": rng.choice([4, 10]),
        }
        case = cls(
            seed,
            float(rng.choice([1, 2, 5])),
            operators,
            rng.uniform(lowest, 0.98, n).round(2).tolist(),
            features,
            str(rng.choice(["none", "cubic", "sine", "bilinear"])),
            str(rng.choice(["none", "none", "sine", "step", "table", "steps", "pulse"])),
            {name: np.round(value, 2).tolist() for name, value in numbers.items()},
        )
        return replace(case, limits=case._around_the_reference())

    def __str__(self):
        kinds = f"{self.operators[0]} {self.orders[0]}, {self.nonlinearity}, {self.forcing}"
        return f"seed {self.seed} ({', '.join([kinds, *sorted(self.features)])})"

    def _around_the_reference(self):
        if not self.features & {"state limit", "final value", "mixed limit"}:
            return {}
        p = self.problem()
        inputs = {"u": REFERENCE_CONTROL} | ({"v": 0} if "v" in p else {})
        x = fo.simulate(p, inputs, fo.Spectral(1e-4)).value("x0", np.linspace(0, self.length, 401))
        mixed = REFERENCE_CONTROL + x.max() / 2 + 0.2
        return {"state limit": x.max() + 0.1, "final value": x[-1], "mixed limit": mixed}

    def problem(self, units=PLAIN):
        """The parameter "aim" scales the targets, and "onset" moves the pulse."""
        numbers, has = self.numbers, self.features
        limits = {name: value for name, value in self.limits.items() if name in has}
        p = fo.Problem(units.t0, units.t0 + units.time * self.length, past=self._past(units))
        s = (p.t - units.t0) / units.time
        raw = [self._state(p, i, units, limits) for i in range(len(self.operators))]
        x = fo.Vector([(state - units.zero) / units.state for state in raw])
        bounds = {"lower": -0.4 * units.control, "upper": 0.8 * units.control}
        declared = (bounds if "bounds" in has else {}) | {"size": len(numbers["gains"][0])}
        u = p.control("u", hold=numbers["holds"] if "hold" in has else None, **declared)
        u = u / units.control
        misses = x - p.parameter("aim", 1) * np.array(numbers["target"])
        running, final = misses @ misses + numbers["price"] * (u @ u), 0
        extra = self._forcing(p, s, units) + self._nonlinearity(x, u)
        if "delay" in has:
            lag = numbers["lag"] * self.length * units.time
            extra -= fo.delay(x[-1], lag, history=numbers["start"][-1]) / 2
        if "variable" in has:
            v = p.variable("v")
            extra, final = extra + 0.3 * v, v**2
        if "algebraic" in has:
            y = p.state("y")
            p.subject_to(y + y**3 / 5 == x[0])
            extra -= 0.3 * y
        rates = np.array(numbers["coupling"]) @ x + np.array(numbers["gains"]) @ u
        for i, state in enumerate(raw):
            p.subject_to(self._left_side(i, state, s, units) == rates[i] + (0 if i else extra))
        if "jump" in has:
            p.jump(raw[0], 0.3 * units.state, at=units.t0 + 0.37 * units.time * self.length)
        if "soft" in has:
            p.subject_to(x[0] <= 0.5, soft=0.5 * abs(units.cost) / units.time)
        if "budget" in has:
            p.subject_to(fo.integral(u[0] ** 2) / units.time <= self.length / 5)
        if "mixed limit" in limits:
            p.subject_to(u[0] + x[0] / 2 <= limits["mixed limit"])
        running += abs(u[0]) / 5 if "abs" in has else 0
        final += (fo.at(x[0], p.tf) - 0.5) ** 2 if "final cost" in has else 0
        optimise = p.minimize if units.cost > 0 else p.maximize
        optimise(units.cost * (fo.integral(running) / units.time + final))
        return p

    def _past(self, units):
        def x0(t):
            wave = 0.3 * (1 - np.cos((t - units.t0) / units.time))
            return units.zero + units.state * (self.numbers["start"][0] + wave)

        return (
            {"x0": (units.t0 - 0.9 * self.length * units.time, x0)}
            if "past" in self.features
            else None
        )

    def _state(self, p, i, units, limits):
        keys = {"state limit": "upper", "final value": "final"} if i == 0 else {}
        ends = {key: limits[name] for name, key in keys.items() if name in limits}
        ends["initial"] = self.numbers["start"][i]
        given = {key: units.zero + units.state * value for key, value in ends.items()}
        return p.state(f"x{i}", initial_slope=0, **given)

    def _left_side(self, i, state, s, units):
        kind, order, unit = self.operators[i], self.orders[i], units.time
        x = (state - units.zero) / units.state

        def caputo(alpha):
            return unit**alpha * fo.caputo(state, alpha) / units.state

        if kind == "distributed":
            return fo.distributed(state, lambda a: 10 * unit**a, (order - 0.1, order)) / units.state
        if kind == "tempered":
            return fo.exp(-s / 2) * unit**order * fo.caputo(fo.exp(s / 2) * x, order)
        if kind == "kernel":
            return caputo(order) + fo.convolution(x, lambda age: np.exp(-2 * age / unit) / unit)
        if kind == "two terms":
            return caputo(order) + caputo(order / 2) / 2
        varying = order - 0.1 * s / self.length
        return caputo({"caputo": order, "whole": 1, "above one": 1 + order}.get(kind, varying))

    def _forcing(self, p, s, units):
        share = s / self.length
        if self.forcing in ("table", "steps"):
            knots = units.t0 + units.time * np.linspace(0, self.length, 6)
            kind = "linear" if self.forcing == "table" else "previous"
            return fo.interpolate(p.t, knots, self.numbers["table"], kind)
        onset = p.parameter("onset", self.numbers["onset"])
        return {
            "none": 0,
            "sine": fo.sin(3 * s) / 2,
            "step": fo.where(share > onset, -0.5, 0),
            "pulse": -2 * fo.exp(-(((share - onset) / 0.005) ** 2)),
        }[self.forcing]

    def _nonlinearity(self, x, u):
        kinds = {"cubic": -(x[0] ** 3) / 2, "sine": 0.3 * fo.sin(x[-1])}
        return (kinds | {"none": 0, "bilinear": -x[-1] * u[0] / 5})[self.nonlinearity]


@dataclass
class Report:
    """A disagreement or a crash is a fault. What is unfinished was said to be so."""

    case: str
    seconds: float = 0.0
    is_optimal: bool = False
    unfinished: list = field(default_factory=list)
    faults: list = field(default_factory=list)

    def attempt(self, route, call, *arguments, **keywords):
        """Return the result if it came without a warning."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                result = call(*arguments, **keywords)
            except fo.SolveError as error:
                is_false = getattr(error.solution, "status", "") in ("infeasible", "unbounded")
                (self.faults if is_false else self.unfinished).append(f"{route}: {error}")
                return None
            except Exception as error:
                self.faults.append(f"{route} crashed: {type(error).__name__}: {error}")
                return None
        self.unfinished += [f"{route}: {warning.message}" for warning in caught[:1]]
        return None if caught else result

    def compare(self, route, found, expected, allowed, may_be_higher=False):
        error = found / expected - 1
        if not (-error if may_be_higher else abs(error)) <= allowed:
            self.faults.append(f"{route} differs by {error:.1e}")


def examine(seed, time_limit=10.0, tol=1e-8):
    """Solve one problem by every route, and report where they disagree."""
    case, units, method = Crossing.drawn(seed), Units.drawn(seed), fo.Spectral(tol)
    report, p, began = Report(str(case)), case.problem(), time.perf_counter()

    def solve(route, problem, by=method, **keywords):
        return report.attempt(route, fo.solve, problem, by, time_limit=time_limit, **keywords)

    best = solve("default", p)
    report.seconds, report.is_optimal = time.perf_counter() - began, best is not None
    if best is None:
        return report
    # A coarse grid may be far above the optimum, but a control that hides on it gets far below.
    for grid, below in ((fo.Trapezoidal(64), 0.03), (fo.GrunwaldLetnikov(400), 0.2)):
        if found := solve(str(grid), p, grid):
            report.compare(str(grid), found.objective, best.objective, below, may_be_higher=True)
    if found := solve("other units", case.problem(units)):
        report.compare(str(units), found.objective / units.cost, best.objective, 20 * tol)
    moved = {"aim": 0.7} | ({"onset": 0.1} if case.forcing == "pulse" else {})
    # The warm start goes the other way, so that it ends on a problem whose optimum is known.
    near = solve("nearby", p, parameters=moved)
    if near and (found := solve("warm", p, guess=near)):
        report.compare("warm", found.objective, best.objective, 20 * tol)
    rough = fo.Spectral(1e-5)
    if found := report.attempt("replay", fo.simulate, p, best, rough, time_limit=time_limit):
        report.compare("replay", found.objective, best.objective, 1e-3)
    return report
