"""Prints pip constraints that hold each dependency to the lowest version that it declares."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path(sys.argv[1]).read_text("utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["solvers"]]:
    name, _, floor = requirement.partition(">=")
    if floor:
        print(f"{name}=={floor}.*")
