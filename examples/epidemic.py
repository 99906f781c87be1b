"""An epidemic with memory, held back by vaccination at a bounded rate.

The states are shares of the population, time is in days, and the rates are made up.
"""

import fracopt as fo

alpha, infection, recovery = 0.9, 0.5, 0.1

p = fo.Problem(0, 60)
susceptible = p.state("susceptible", initial=0.99)
infected = p.state("infected", initial=0.01)
rate = p.control("vaccination rate", lower=0, upper=0.08)
new_cases = infection * susceptible * infected
p.subject_to(fo.caputo(susceptible, alpha) == -new_cases - rate * susceptible)
p.subject_to(fo.caputo(infected, alpha) == new_cases - recovery * infected)
p.minimize(fo.integral(infected + 20 * rate**2))

runs = {"without vaccination": fo.simulate(p, {rate: 0}), "with vaccination": fo.solve(p)}
for label, each in runs.items():
    print(f"{label:<20} cost {each.objective:.3f}, peak {each.value('infected').max():.1%}")
fo.plot(runs, "epidemic.png")
