"""One discrete problem, given to every solver. One that is not installed is a row too."""

import fracopt as fo

p = fo.models.build("regulator", alpha=0.8)
table = fo.compare(p, fo.Trapezoidal(40, grading=2))

print(table)
table.plot("compare_solvers.png")
