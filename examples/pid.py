"""A fractional PID controller for a plant with dead time: by ISE, by ITAE and with a limit."""

import fracopt as fo


def loop(criterion, overshoot=None):
    p = fo.Problem(0, 15)
    y = p.state("y", initial=0, initial_slope=0)
    kp, ki, kd = (p.variable(name, lower=0, upper=10, guess=1) for name in ("kp", "ki", "kd"))
    lam, mu = (p.variable(name, lower=0.5, upper=1.5, guess=1) for name in ("lambda", "mu"))
    error = 1 - y
    u = kp * error + ki * fo.fractional_integral(error, lam) - kd * fo.caputo(y, mu)
    p.subject_to(fo.derivative(y, 2) + 2 * fo.derivative(y) + y == fo.delay(u, 0.5, history=0))
    if overshoot is not None:
        p.subject_to(y <= 1 + overshoot)
    p.minimize(fo.integral(error**2 if criterion == "ISE" else p.t * abs(error)))
    return p


loops = {"ISE": loop("ISE"), "ISE, 5% overshoot": loop("ISE", 0.05), "ITAE": loop("ITAE")}
runs = {label: fo.solve(p, fo.Spectral(1e-4)) for label, p in loops.items()}
for label, sol in runs.items():
    numbers = (f"{name} {sol.value(name):.2f}" for name in ("kp", "ki", "kd", "lambda", "mu"))
    print(f"{label:<18} {sol.objective:.3f}  ", *numbers, sep="  ")
fo.plot(runs, "pid.png")
