"""Checks that rounding does not decide whether a model solves.

    python benchmarks/robustness.py [NAME ...] [--draws N] [--jobs N]

Each applied model is solved with its guesses moved by 1e-12 and by 1%, and then as it is under
other kernels of OpenBLAS. The exit status is 1 if any of those solves is not optimal.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from catalogue import verdict

from fracopt._transcription.guess import Guess

MODELS = (
    *("brachistochrone", "goddard", "orbit_raising", "closed_curve", "van_der_pol", "hang_glider"),
    *("jacobson_lele", "seasonal_epidemic", "catalyst", "robot_arm", "lander", "shuttle", "crane"),
    *("cart_pole", "hospital_cap", "fast_charge", "building", "insulin", "stiff_kinetics"),
    *("detour", "unstable_plant", "soaring", "nose_cone", "quadrotor", "free_flyer", "swing_up"),
)
SHARES, SECONDS = (1e-12, 0.01), 60
#: Each kernel, with the flag of the processors that can run it.
KERNELS = {"Haswell": "avx2", "SkylakeX": "avx512f"}


def status(name, share=0.0, seed=0):
    """Each unknown's guess is moved by a random share of itself, or of 1 where it is 0."""
    rng, moves, usual = np.random.default_rng(seed), {}, Guess._values  # noqa: SLF001

    def moved(guess, *arguments):
        values = usual(guess, *arguments)
        move = moves.setdefault(guess.unknown.name, rng.uniform(-share, share))
        return values + move * (values if np.any(values) else 1.0)

    with mock.patch.object(Guess, "_values", moved):
        return verdict(name, time_limit=SECONDS).status


def report(title, tasks, jobs):
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        found = list(pool.map(status, *zip(*tasks)))
    others = [f"{task[0]} ({own})" for task, own in zip(tasks, found) if own != "optimal"]
    print(f"| {title} | {len(found) - len(others)} of {len(found)} | {', '.join(others)} |")
    sys.stdout.flush()
    return bool(others)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", default=MODELS)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    arguments, failed = parser.parse_args(), False
    print("| Change | Optimal | The others |\n|---|---|---|")
    for share in SHARES:
        tasks = [(name, share, k) for name in arguments.names for k in range(arguments.draws)]
        failed |= report(f"Guesses moved by {share:g}", tasks, arguments.jobs)
    flags = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    for kernel in (kernel for kernel, flag in KERNELS.items() if flag in flags):
        os.environ["OPENBLAS_CORETYPE"] = kernel
        failed |= report(f"{kernel} kernels", [(name,) for name in arguments.names], arguments.jobs)
    return failed


if __name__ == "__main__":
    sys.exit(main())
