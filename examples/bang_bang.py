"""A linear problem. Its control jumps where the switching function changes sign."""

import matplotlib.pyplot as plt

import fracopt as fo

alpha = 0.8
p = fo.Problem(0, 2)
x1 = p.state("x1", initial=0)
x2 = p.state("x2", initial=1)
u = p.control("u", lower=0, upper=1)
first = p.subject_to(fo.caputo(x1, alpha) == x2 - u)
second = p.subject_to(fo.caputo(x2, alpha) == -u)
p.minimize(fo.integral(x1 - x2 + u))

sol = fo.solve(p, fo.Spectral(tol=1e-6))

# The control is 1 up to the switch, so its integral is the switching time.
switch = sol.value(fo.integral(u))
print(f"J = {sol.objective:.6f}, and u switches at t = {switch:.4f}")
print(f"theory puts the switch at t = {2 - fo.gamma(2 * alpha + 1) ** (1 / (2 * alpha)):.4f}")

# The switching function is the factor of u in the Lagrangian.
switching = 1 + sol.multiplier(first) + sol.multiplier(second)
figure, axes = plt.subplots(layout="constrained")
axes.plot(sol.t, sol.value(u), label="control u")
axes.plot(sol.t, switching, label="switching function")
axes.axhline(0, color="0.6", linewidth=0.5)
axes.set(xlabel="t", ylabel="value")
axes.legend()
figure.savefig("bang_bang.png")
