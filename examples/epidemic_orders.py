"""The same epidemic and its best vaccination, at four orders. The rates are made up."""

import fracopt as fo

p = fo.Problem(0, 60)
alpha = p.parameter("alpha", 1)
x = susceptible, infected = p.state("susceptible", initial=0.99), p.state("infected", initial=0.01)
rate = p.control("vaccination rate", lower=0, upper=0.08)
cases = 0.5 * susceptible * infected
p.subject_to(fo.caputo(x, alpha) == [-cases - rate * susceptible, cases - 0.1 * infected])
p.minimize(fo.integral(infected + 20 * rate**2))

solutions = {f"order {a}": fo.solve(p, parameters={alpha: a}) for a in (0.7, 0.8, 0.9, 1.0)}
for label, sol in solutions.items():
    print(f"{label}: cost {sol.objective:.3f}")
fo.plot(solutions, "epidemic_orders.png")
