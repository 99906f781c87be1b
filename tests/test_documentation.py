"""Runs the examples, and the code blocks of the README and the manual."""

import doctest
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fracopt as fo
from fracopt._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# What the examples print. Their values are checked against theory in other tests, and not here.
EXPECTED = {
    "add_constraints": "as in the paper J = -0.230063\nabove the obstacle J = -0.531597\n...",
    "bang_bang": "J = -0.323444, and u switches at t = 0.7497\ntheory ... t = 0.7497",
    "compare_solvers": "...casadi: ipopt 6 ...pyomo: ipopt 6 ...",
    "epidemic": "without vaccination cost 12.817, peak 45.3%\nwith vaccination cost 6.889, ...",
    "battery": "[[Fit Statistics]]...alpha: 0.7189...As can be drawn",
    "creep": "order 0.6... +/- 0.00..., 95%: 0.61... to 0.62...",
    "dosing": "6.55 mg/l at 0.0 h\n2.29 mg/l at 11.4 h\n1.86 mg/l at 24.0 h\n1.46 mg/l at 36.6 h",
    "heater": "order 0.997 +/- 0.00..., lag 13.8 s\n50.0 °C at the end, {'optimal'}",
    "supercapacitor": "charged in 5 s: 2.50 V, then 0.732 V\ncharged in 60 s: ... then 1.150 V",
    "epidemic_orders": "order 0.7: ...order 0.9: cost 6.889\norder 1.0: ...",
    "incubation": "unchecked cost ...optimal cost ...",
    "extend_pyomo": "J = 0.165243 with a free control, 0.165481 with a sampled one",
    "minimum_time": "T = 58.6057, ...",
    "pid": "ISE 0.889 ...ISE, 5% overshoot 0.920 ...ITAE 0.945 ...",
    "regulator": "status optimal\nobjective 0.1690168...",
    "sweep_alpha": "...0.8 1 optimal 0.16707683...1 1 optimal 0.19290929...",
}


def assert_matches(expected, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(expected.strip(), printed.strip(), flags), printed


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.stem)
@pytest.mark.long
def test_an_example_prints_its_result_and_saves_its_figure(script, tmp_path):
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0 and "Warning" not in run.stderr, run.stderr
    assert_matches(EXPECTED[script.stem], run.stdout)
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 5000
    assert f"figures/{script.stem}.png" in (ROOT / "docs" / "gallery.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_code_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples" / "data", tmp_path / "examples" / "data")
    text, names = page.read_text("utf-8"), {}
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    for (language, code), (following, output) in zip(blocks, [*blocks[1:], ("", "")]):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            assert_matches(output if following == "text" else "", capsys.readouterr().out)
        elif language == "console":
            for line in code.splitlines():
                assert main(shlex.split(line)[1:]) == 0, line
                assert capsys.readouterr().out
        else:  # .ci/run runs the README's two shell lines.
            assert language == "text" or (language, page.name) == ("sh", "README.md")
    for target in re.findall(r"\]\(([\w./-]+)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        name for name in fo.__all__ if not re.search(rf"(fracopt\.|`){name}\b", reference)
    ] == []
