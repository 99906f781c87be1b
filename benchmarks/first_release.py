"""Times the default method of the first release on a model file, on one thread, as suits it."""

import io
import json
import os
import runpy
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import asdict
from functools import partial
from pathlib import Path

from measure import Measurement, solve, timed

import fracopt as fo

COMMIT = "cb9f7c4"


def optimum(path, parameters):
    return fo.solve(runpy.run_path(str(path))["build"](**parameters)).objective


def measure_first_release(path, parameters):
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        Path(folder, "models").rename(Path(folder, "fracopt", "models"))  # As its wheel has it.
        settings = os.environ | {"PYTHONPATH": folder, "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, __file__, path, json.dumps(parameters)]
        return Measurement(**json.loads(subprocess.check_output(command, env=settings)))


if __name__ == "__main__":
    assert not hasattr(fo, "simulate"), "this is not the first release"
    task = partial(optimum, sys.argv[1], json.loads(sys.argv[2]))
    print(json.dumps(asdict(timed(task, partial(solve, "paper_1", None), patience=3))))
