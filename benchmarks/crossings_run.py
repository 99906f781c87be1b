"""The long run of the generated problems, each solved by every route.

    python benchmarks/crossings_run.py FIRST LAST [--time-limit SECONDS] [--jobs N] [--quiet]

The exit status is 1 if two routes disagree, or if a call crashes.
"""

import argparse
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from crossings import examine


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    parser.add_argument("--time-limit", type=float, default=10, help="for each call")
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--quiet", action="store_true", help="leave out what only did not finish")
    arguments, reports = parser.parse_args(), []
    task = partial(examine, time_limit=arguments.time_limit, tol=arguments.tol)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for report in pool.map(task, range(arguments.first, arguments.last + 1)):
            reports.append(report)
            notes = [f"FAULT {fault}" for fault in report.faults]
            for note in notes + ([] if arguments.quiet else report.unfinished):
                print(f"{report.case}: {note[:400]}", flush=True)
    faulty = sum(bool(report.faults) for report in reports)
    print(
        f"{len(reports)} problems: {sum(report.is_optimal for report in reports)} optimal, "
        f"{faulty} with a fault; median {statistics.median(r.seconds for r in reports):.2f} s"
    )
    return bool(faulty)


if __name__ == "__main__":
    sys.exit(main())
