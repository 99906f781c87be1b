"""A fractional regulator whose control saturates."""

import fracopt as fo

p = fo.Problem(0, 1)
x = p.state("x", initial=1)
u = p.control("u", lower=-0.2)
p.subject_to(fo.caputo(x, 0.8) == -x + u, name="dynamics")
p.minimize(fo.integral(x**2 + u**2) / 2)

sol = fo.solve(p)
print(sol)
sol.plot("regulator.png")
