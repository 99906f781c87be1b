"""The sizes and times of four doses that keep a drug in its window with the least drug.

Units are hours and mg/l. Fractional elimination has a long tail, so later doses can be smaller.
"""

import fracopt as fo

p = fo.Problem(0, 48)
level = p.state("level", initial=0, upper=8)
sizes = p.variable("sizes", size=4, lower=0, guess=3)
times = p.variable("times", size=3, lower=0, upper=48, guess=[12, 24, 36])
p.subject_to(fo.caputo(level, 0.7) == -0.15 * level)
p.jump(level, sizes, at=[0, *times])
p.subject_to(level >= 3)
p.minimize(sum(sizes))

best = fo.solve(p)
for size, time in zip(best.value(sizes), [0, *best.value(times)]):
    print(f"{size:.2f} mg/l at {time:4.1f} h")

figure = best.plot()
figure.axes[0].axhspan(3, 8, color="tab:green", alpha=0.1)
figure.savefig("dosing.png", dpi=130)
