"""Fit a heater's order and dead time to a step test, then control it within limits.

Units are s, °C and per cent of full power. data/heater-LICENSE.txt credits the measurements.
"""

import warnings
from pathlib import Path

import fracopt as fo

data = fo.read_data(Path(__file__).parent / "data" / "heater.csv")
ROOM = data["temperature"][0]


def heater(tf, hold=None, draught=0):
    p = fo.Problem(0, tf)
    temperature = p.state("temperature", initial=ROOM)
    power = p.control("power", lower=0, upper=100, hold=hold)
    order = p.variable("order", lower=0.5, upper=1, guess=0.9)
    tau, gain = p.variable("tau", lower=1, guess=100), p.variable("gain", guess=1)
    heat = gain * fo.delay(power, p.variable("lag", lower=1, upper=60, guess=10), history=0)
    loss = temperature - ROOM + draught * fo.where(p.t > 450, 1, 0)
    p.subject_to(tau**order * fo.caputo(temperature, order) == heat - loss)
    return p, temperature, power


test, temperature, power = heater(data["time"].max())
with warnings.catch_warnings():  # The residuals are correlated, so the error is the robust one.
    warnings.filterwarnings("ignore", "neighbouring residuals")
    fit = fo.fit(test, data["time"], {temperature: data["temperature"]}, inputs={power: 50})
error = fit.stderr("order", robust=True)
print(f"order {fit.value('order'):.3f} +/- {error:.3f}, lag {fit.value('lag'):.1f} s")

window, temperature, power = heater(150, hold=15)
window.subject_to(temperature <= 50.5, soft=1000)
window.subject_to(abs(fo.moves(power, previous=0)) <= 20)
window.minimize(fo.integral((temperature - 50) ** 2) + 0.5 * fo.moves(power) @ fo.moves(power))
controller = fo.RecedingHorizon(window, step=10, parameters=fit.values)

# The plant meets a draught that the controller does not know, and its sensor is noisy.
plant = heater(900, draught=8)[0]
run = fo.closed_loop(controller, plant, 900, noise={"temperature": 0.03}, parameters=fit.values)
print(f"{run.value('temperature', 900):.1f} °C at the end, {set(run.steps['status'])}")
run.plot("heater.png")
