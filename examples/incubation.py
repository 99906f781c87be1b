"""An epidemic in which new cases turn infectious five days later. The rates are made up."""

import fracopt as fo

p = fo.Problem(0, 80)
susceptible, infected = p.state("susceptible", initial=0.99), p.state("infected", initial=0.01)
distancing = p.control("distancing", lower=0, upper=0.9)
cases = (1 - distancing) * 0.8 * susceptible * infected
p.subject_to(fo.caputo(susceptible, 0.9) == -cases)
p.subject_to(fo.caputo(infected, 0.9) == fo.delay(cases, 5, history=0) - 0.2 * infected)
p.minimize(fo.integral(10 * infected**2 + distancing**2))

runs = {"unchecked": fo.simulate(p, {distancing: 0}), "optimal": fo.solve(p, fo.Spectral(1e-6))}
for label, sol in runs.items():
    print(f"{label:<10} cost {sol.objective:.3f}, peak {sol.value(infected).max():.1%}")
fo.plot(runs, "incubation.png")
