import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def test_the_conda_environment_agrees_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))
    *packages, by_pip = environment["dependencies"]
    project = PROJECT["project"]
    expected = [*project["dependencies"], *project["optional-dependencies"]["cyipopt"]]
    assert set(packages) == {*expected, f"python{project['requires-python']}", "ipopt", "pip"}
    assert (environment["channels"], by_pip) == (["conda-forge"], {"pip": ["-e ."]})


def test_importing_and_solving_need_neither_pyomo_nor_matplotlib():
    script = "import sys, fracopt as fo; fo.solve(fo.models.build('paper_1')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert {"casadi", "pyomo", "matplotlib"} & set(loaded.split()) == {"casadi"}


def test_the_layer_check_catches_an_import_from_below(tmp_path):
    pytest.importorskip("importlinter", reason="pip install '.[dev]'")
    shutil.copytree(ROOT / "fracopt", tmp_path / "fracopt")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "fracopt/_modelling/bad.py").write_text("from fracopt._driver.solve import solve")
    command = [sys.executable, "-c", "from importlinter.cli import lint_imports_command as c; c()"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 1 and "_modelling is not allowed to import" in run.stdout


def test_each_class_name_has_one_meaning():
    sources = (path.read_text("utf-8") for path in (ROOT / "fracopt").rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class _?(\w+)", text))
    assert [name for name, count in names.items() if count > 1] == []
