"""From a battery's measured voltage to its order, then to the most charge above a cut-off.

Units are s, A and mV. data/battery-LICENSE.txt has the source of the measurements.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import fracopt as fo

data = fo.read_data(Path(__file__).parent / "data" / "battery.csv")

p = fo.Problem(0, 130)
alpha = p.variable("alpha", lower=0.1, upper=1, guess=0.8)
tau, resistance = p.variable("tau", lower=0.1, guess=10), p.variable("resistance", guess=8)
rest, slope = p.variable("rest", guess=3500), p.variable("slope", guess=0.1)
drop, charge = p.state("drop", initial=0), p.state("charge", initial=0)
current = p.control("current", lower=0, upper=2)
p.subject_to(tau**alpha * fo.caputo(drop, alpha) == resistance * current - drop)
p.subject_to(fo.derivative(charge) == current)
voltage = rest - drop - slope * charge

fit = fo.fit(p, data["time"], {voltage: data["voltage"]}, inputs={current: 0.9})
print(fit)

p.subject_to(voltage >= 3480, name="cut-off")
p.maximize(fo.at(charge, p.tf))
best = fo.solve(p, fo.Spectral(1e-6), parameters=fit.values)
print(f"{best.objective:.1f} As can be drawn")

figure, axes = plt.subplots(2, 2, figsize=(10, 5.5), layout="constrained")
fit.plot(axes=axes[:, 0])
axes[0, 0].set_ylabel("measured voltage")
best.plot("battery.png", show={"optimal voltage": voltage, "current": current}, axes=axes[:, 1])
