"""Two supercapacitors at one voltage, after a fast and a slow charge, under the same load.

Units are s, A and V. The cell is a constant-phase element of order 0.8.
"""

from math import gamma

import fracopt as fo

ORDER, CAPACITY, VOLTS, LOAD = 0.8, 10.0, 2.5, 4.0


def cell(t0, tf, past=None):
    p = fo.Problem(t0, tf, past=past)
    v, current = p.state("voltage", initial=None if past else 0), p.control("current")
    p.subject_to(CAPACITY * fo.caputo(v, ORDER) == current)
    return p, v, current


runs = {}
for seconds in (5, 60):
    charging, _, _ = cell(-seconds, 0)
    needed = VOLTS * CAPACITY * gamma(1 + ORDER) / seconds**ORDER
    charged = fo.simulate(charging, {"current": needed})

    p, v, current = cell(0, 40, past=charged)
    runs[f"charged in {seconds} s"] = run = fo.simulate(p, {current: -v / LOAD})
    print(f"charged in {seconds:2} s: {run.value(v, 0):.2f} V, then {run.value(v, 40):.3f} V")

p, v, current = cell(0, 40)
runs["no past"] = fo.simulate(p, {current: -v / LOAD}, parameters={"voltage.initial": VOLTS})
fo.plot(runs, "supercapacitor.png", past=True)
