"""The regulator as a Pyomo model, with a constraint added by hand: a sampled control."""

import pyomo.environ as pyo

import fracopt as fo

p = fo.models.build("regulator", alpha=0.8)
method = fo.GrunwaldLetnikov(60)
model = fo.to_pyomo(p, method)

# The control may change only at every twelfth node.
held = [i for i in model.u if i % 12 != 1]
model.hold = pyo.Constraint(held, rule=lambda m, i: m.u[i] == m.u[i - 1])

# With a solver of your own: pyo.SolverFactory(name).solve(model), then fo.from_pyomo(model).
sol = fo.solve_pyomo(model)

free = fo.solve(p, method)
print(f"J = {free.objective:.6f} with a free control, {sol.objective:.6f} with a sampled one")
sol.plot("extend_pyomo.png")
