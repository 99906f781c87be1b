"""A step response through an actuator whose rate is limited: 0.6399."""

import fracopt as fo


def build() -> fo.Problem:
    p = fo.Problem(0, 5)
    x, u = p.state("x", initial=0), p.state("u", initial=0)
    p.subject_to(fo.caputo(x, 0.7) == u, name="dynamics")
    p.subject_to(abs(fo.derivative(u)) <= 1, name="rate")
    p.minimize(fo.integral((x - 1) ** 2 + 0.01 * u**2))
    return p
