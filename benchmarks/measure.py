"""Times one task in a fresh process, so that its peak memory is its own."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import fracopt as fo


@dataclass(frozen=True)
class Measurement:
    seconds: float
    gigabytes: float
    result: object


def timed(task, warm_up, patience):
    warm_up()  # Imports and the loading of IPOPT are not part of a solve.
    best, spent = float("inf"), 0.0
    for _ in range(3):
        began = time.perf_counter()
        result = task()
        seconds = time.perf_counter() - began
        best, spent = min(best, seconds), spent + seconds
        if spent > patience:
            break
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measurement(best, peak * (1 if sys.platform == "darwin" else 1024) / 1e9, result)


def measure(task, warm_up, patience=10):
    """Return the best of three runs, or of as many as start within `patience` seconds."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, task, warm_up, patience).result()


def solve(name, method, **settings):
    """Build and solve a catalogue problem through the public interface."""
    return fo.solve(fo.models.build(name), method, **settings)


def warm_up():
    solve("paper_1", None)
