import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
LAYERS = ["_modelling", "_discretisation", "_transcription", "_solvers", "_results", "_driver"]
LAYERS += ["_studies", "_cli"]


def test_the_conda_environment_agrees_with_pyproject():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))
    *packages, by_pip = environment["dependencies"]
    project = PROJECT["project"]
    expected = [*project["dependencies"], *project["optional-dependencies"]["cyipopt"]]
    assert set(packages) == {*expected, f"python{project['requires-python']}", "ipopt", "pip"}
    assert (environment["channels"], by_pip) == (["conda-forge"], {"pip": ["-e ."]})


def test_every_folder_is_packaged():
    folders = {f"fracopt.{path.parent.name}" for path in ROOT.glob("fracopt/*/__init__.py")}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == folders | {"fracopt", "fracopt.models"}


def test_importing_and_solving_need_neither_pyomo_nor_matplotlib():
    script = "import sys, fracopt as fo; fo.solve(fo.models.build('paper_1')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert {"casadi", "pyomo", "matplotlib"} & set(loaded.split()) == {"casadi"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :])
    forbidden |= {"_modelling", "casadi", "pyomo"} if layer == "_discretisation" else set()
    forbidden |= {"_modelling", "_discretisation", "_operator"} if layer == "_solvers" else set()
    for path in (ROOT / "fracopt" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            assert not forbidden & {name.split(".")[0] for name in names}, path
