"""Measures every speed and memory target against its baseline, and prints a Markdown table.

    python benchmarks/run.py [WORD ...]

With words, only the groups whose names contain one of them run. The exit status is 1 if a target
is missed.
"""

import sys

import applied
import control
import events
import grids
import marching
import measured
import studies

if __name__ == "__main__":
    print("| Case | fracopt | Baseline | Result | Target |\n|---|---|---|---|---|")
    missed = False
    for group in (
        g
        for own in (applied, marching, studies, measured, events, control, grids)
        for g in own.GROUPS
    ):
        if any(word in group.__name__ for word in sys.argv[1:] or [""]):
            for *cells, met in group():
                print("|", " | ".join(cells) + ("" if met else " **missed**"), "|", flush=True)
                missed |= not met
    sys.exit(missed)
