"""Every installed solver on six problems, with Dolan and Moré's performance profiles."""

import fracopt as fo

problems = ["paper_2", "paper_3", "regulator", "obstacle", "bang_bang", "minimum_time"]
table = fo.compare(problems, fo.GrunwaldLetnikov(31))

print(f"{'solver':<20}{'optimal':>8}{'largest distance':>18}")
for solver in dict.fromkeys((row["backend"], row["solver"]) for row in table):
    rows = [row for row in table if (row["backend"], row["solver"]) == solver]
    distances = [row["distance"] for row in rows if row["status"] == "optimal"]
    if distances:
        print(f"{': '.join(solver):<20}{len(distances):>8}{max(distances):>18.0e}")
table.plot("compare_solvers.png")
