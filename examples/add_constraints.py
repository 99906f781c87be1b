"""The paper's second example, with inequality constraints added one at a time."""

import matplotlib.pyplot as plt

import fracopt as fo

p = fo.Problem(0, 1)
x = p.state("x", initial=0, final=1)
p.maximize(fo.integral(fo.riemann_liouville(x, 0.5) - fo.derivative(x) ** 2))
method = fo.Spectral(tol=1e-6)
solutions = {"as in the paper": fo.solve(p, method)}

# A path constraint: stay above a parabola.
obstacle = 0.6 - 4 * (p.t - 0.4) ** 2
p.subject_to(x >= obstacle)
solutions["above the obstacle"] = fo.solve(p, method)

# An integral constraint: limit the area under the curve.
area = p.subject_to(fo.integral(x) <= 0.56)
solutions["and an area of 0.56"] = fo.solve(p, method)

# A constraint on the derivative: keep climbing.
p.subject_to(fo.derivative(x) >= 0.1)
solutions["and a slope of 0.1"] = sol = fo.solve(p, method)

figure, axes = plt.subplots(layout="constrained")
for label, each in solutions.items():
    print(f"{label:<22} J = {each.objective:.6f}")
    axes.plot(each.t, each.value(x), label=label)
print(f"each further unit of area would gain {-sol.multiplier(area):.3f}")

axes.fill_between(sol.t, sol.value(obstacle), -1, color="0.85", label="obstacle")
axes.set(xlabel="t", ylabel="x", ylim=(0, 1.02))
axes.legend()
figure.savefig("add_constraints.png")
