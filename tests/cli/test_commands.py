import json
import math
import sys

import pytest

import fracopt as fo
from fracopt._cli.main import main

MODEL = """
import fracopt as fo
print("chatter")

def build(target=0.5):
    p = fo.Problem(0, 1)
    x = p.state("θ", initial=0, final=target)
    p.subject_to(fo.derivative(x) <= 1)
    p.minimize(fo.integral(fo.derivative(x) ** 2))
    return p
"""


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    return lambda line: (main(line.split()), *capfd.readouterr())


def test_paper_prints_the_table_and_saves_three_figures(run, tmp_path):
    status, out, _ = run("paper --plot figures")
    assert status == 0 and out.count("yes") == 9 and out.count("0.0618") == 2
    assert len(list((tmp_path / "figures").glob("*.png"))) == 3


def test_the_listings_name_problems_and_solvers(run):
    assert "minimum_time" in run("list")[1]
    assert json.loads(run("solvers --json")[1])[0] | {"note": ""} == {
        **{"backend": "casadi", "solver": "ipopt", "available": True, "note": ""}
    }


@pytest.mark.parametrize("flags", ["", "--n 9 --verbose", "--method trapezoidal --backend pyomo"])
def test_json_is_all_that_is_printed(run, flags, tmp_path):
    status, out, _ = run(f"solve model.py --set target=0.3 --json --csv x.csv --plot {flags}")
    assert status == 0 and json.loads(out)["objective"] == pytest.approx(0.09)
    assert (tmp_path / "x.csv").read_text(encoding="utf-8").startswith("t,θ")
    assert (tmp_path / "solve.png").exists()


def test_the_studies_have_commands(run):
    rows = json.loads(run("converge Paper-2 --n 20,40 80 --json")[1])
    assert [row["n"] for row in rows] == [20, 40, 80]
    assert rows[-1]["objective_order"] == pytest.approx(1, abs=0.05)
    rows = json.loads(run("compare regulator --solver ipopt,nonesuch pyomo:ipopt --json")[1])
    assert [row["status"] for row in rows] == ["optimal", "missing", "optimal"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_model_saved_on_windows_is_read(run, tmp_path, encoding):
    (tmp_path / "model.py").write_text(MODEL, encoding=encoding, newline="\r\n")
    assert json.loads(run("solve model.py --n 4 --json")[1])["objective"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("line", "source", "cause"),
    [
        ("solve missing.py", None, "no model file"),
        ("solve regulatr", None, "Did you mean 'regulator'"),
        ("solve model.py", "def build(:", "SyntaxError"),
        ("solve model.py", "x = 1", "must define"),
        ("solve model.py", "def build(): return 3", "must return"),
        ("solve model.py", "def build():\n    1 / 0", "line 2: ZeroDivisionError"),
        ("solve model.py", "def build(a): pass", "argument: 'a'"),
        ("solve model.py", "raise SystemExit(0)", "SystemExit"),
        ("solve regulator --set alpha", None, "NAME=VALUE"),
        ("solve regulator --set alfa=1", None, "Did you mean 'alpha'"),
        ("solve regulator --set alpha=0,8", None, "finite number"),
        ("solve regulator --set alpha=nan", None, "finite number"),
        ("converge regulator --set alpha=3", None, "order"),
        ("solve regulator --n 1.5", None, "whole number"),
        ("solve regulator --method spectral --n 9", None, "does not take --n"),
        ("solve regulator --method euler", None, "trapezoidal"),
        ("converge regulator --solver ipop", None, "Did you mean"),
        ("solve regulator --option max_itr=1", None, "max_itr"),
        ("solve regulator --csv nowhere/x.csv", None, "cannot write"),
        ("solve model.py --csv model.py", None, "the model itself"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(run, tmp_path, line, source, cause):
    if source:
        (tmp_path / "model.py").write_text(source)
    status, out, err = run(line)
    assert (status, out) == (2, "") and cause in err and err.count("\n") == 1


@pytest.mark.parametrize(
    "command", ["solve", "converge", "compare --solver ipopt --backend casadi"]
)
def test_a_failed_run_gives_status_1_and_keeps_the_old_file(run, tmp_path, command):
    (tmp_path / "old.csv").write_text("precious")
    status, out, _ = run(f"{command} model.py --set target=5 --n 8 --csv old.csv --json")
    assert status == 1 and "infeasible" in json.dumps(json.loads(out))
    assert (tmp_path / "old.csv").read_text() == "precious"


@pytest.mark.long
def test_compare_takes_several_models_and_lists_missing_solvers_once(run, tmp_path):
    status, out, _ = run("compare regulator paper_2 --solver ipopt nonesuch --plot")
    assert (status, out.count("optimal"), out.count("nonesuch")) == (0, 2, 1)
    assert (tmp_path / "compare.png").exists()
    rows = json.loads(run("compare --all --n 8 --solver ipopt --json")[1])
    assert [row["problem"] for row in rows] == fo.models.names()


def test_simulate_takes_numbers_and_formulas(run):
    status, out, _ = run("simulate regulator --set alpha=1 --input u=x+cos(t) --json")
    assert status == 0 and json.loads(out)["final"]["x"] == pytest.approx(1 + math.sin(1))
    assert "final x" in run("simulate regulator --input u=0 --n 20")[1]
    status, _, error = run("simulate regulator --input u=wave")
    assert status == 2 and "cannot read the formula 'wave'" in error


def test_fit_maps_columns_and_saves(run, tmp_path):
    (tmp_path / "tank.py").write_text(
        "import fracopt as fo\n"
        "def build():\n"
        "    p = fo.Problem(0, 3)\n"
        "    x = p.state('x', initial=0)\n"
        "    p.subject_to(fo.derivative(x) == p.variable('k') * p.control('u'))\n"
        "    return p\n"
    )
    (tmp_path / "data.csv").write_text("valve;s;level\n1;0;0\n0;1;5\n2;2;5\n2;3;15\n")
    line = "fit tank.py data.csv --time s --input u=valve --observe 2*x="
    status, out, _ = run(line + "level --json --plot --save fit.npz")
    assert status == 0 and json.loads(out)["variables"]["k"] == pytest.approx(2.5)
    assert fo.load(tmp_path / "fit.npz").names == ["k"] and (tmp_path / "fit.png").exists()
    status, _, error = run(line + "height")
    assert status == 2 and "['valve', 's', 'level']" in error
    assert run(line + "level --save data.csv")[0] == 2
