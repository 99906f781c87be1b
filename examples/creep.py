"""From a file with a measured stress and strain to a polymer's order, with its error.

The file is synthetic, so the answer is known: the order is 0.62.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fracopt as fo

data = fo.read_data(Path(__file__).parent / "data" / "creep.csv")

p = fo.Problem(0, 60)
strain, stress = p.state("strain", initial=0), p.control("stress")
order = p.variable("order", lower=0.1, upper=1, guess=0.8)
tau, compliance = p.variable("tau", lower=0.1, guess=2), p.variable("compliance", guess=1)
p.subject_to(tau**order * fo.caputo(strain, order) == compliance * stress - strain)

fit = fo.fit(p, data["Time"], {strain: data["Strain"]}, inputs={stress: data["Stress"]})
low, high = fit.interval(order)
print(f"order {fit.value(order):.4f} +/- {fit.stderr(order):.4f}, 95%: {low:.3f} to {high:.3f}")

figure, axes = plt.subplots(3, figsize=(7, 6), sharex=True, layout="constrained")
axes[0].plot(data["Time"], data["Stress"], linewidth=0.8)
axes[0].set_ylabel("measured stress")
fit.plot("creep.png", axes=axes[1:])
