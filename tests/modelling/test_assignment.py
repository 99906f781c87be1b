"""An assignment to a public object is obeyed, or refused with the cure."""

import dataclasses

import pytest

import fracopt as fo

GRID = fo.GrunwaldLetnikov(10)


@pytest.mark.parametrize(
    ("target", "name", "cure"),
    [
        *((lambda p: p, name, "new fo.Problem") for name in ("tf", "t0", "t", "final_time")),
        (lambda p: p, "objectve", "p.minimize"),
        (lambda p: p, "exact", "set_exact"),
        (lambda p: p, "x", "subject_to"),
        *((lambda p: p["x"], name, r"p\.state\('x'") for name in ("initial", "intial", "value")),
        *((lambda p: p["u"], name, r"p\.control\('u'") for name in ("lower", "lb", "guess")),
        (lambda p: p["x"] + 1, "upper", "new one"),
        (lambda p: p["dynamics"], "name", "subject_to"),
        (lambda p: p["dynamics"].relation, "right", "new one"),
        (lambda p: p.exact, "objective", "set_exact"),
        (lambda p: fo.Free(1), "upper", "new fo.Free"),
        (lambda p: fo.Spectral(), "tol", r"fo\.Spectral\(tol="),
        (lambda p: fo.Trapezoidal(4), "n", r"fo\.Trapezoidal\(n="),
        (lambda p: GRID, "n", r"fo\.GrunwaldLetnikov\(n="),
        (lambda p: fo.solve(p, GRID), "objective", "solve it again"),
    ],
)
def test_an_assignment_that_would_be_ignored_is_refused(target, name, cure):
    p = fo.models.build("regulator", alpha=0.8)
    before = fo.solve(p, GRID).objective
    with pytest.raises(fo.ModelError, match=cure) as caught:
        setattr(target(p), name, 5)
    assert isinstance(caught.value, dataclasses.FrozenInstanceError)
    assert fo.solve(p, GRID).objective == before


def test_the_users_own_attributes_are_kept():
    class Tank(fo.Problem):
        def __init__(self):
            super().__init__(0, 1)
            self.level, self.horizon = self.state("level"), 1

    p = fo.Problem(0, 1)
    p.x, p.title = p.state("x"), "a tank"
    p.x.unit = "m"
    assert (str(p.x), p.title, p.x.unit, str(Tank().level)) == ("x", "a tank", "m", "level")


def test_stats_and_tables_obey():
    stats, table = fo.Stats(solver="a"), fo.Table([{"a": 1, "b": 2}])
    stats.solver, table.columns = "b", ["b"]
    assert stats["solver"] == "b" and str(table).split()[::2] == ["b", "2"]
