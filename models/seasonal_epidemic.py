"""Five years of treating RSV, after Rosa and Torres: 0.13437304, and 0.1590534 at order 0.9."""

from math import pi

import fracopt as fo


def build(alpha: float = 0.995) -> fo.Problem:
    birth, recovery, onset, waning, contact = (k**alpha for k in (0.0113, 36, 91, 1.8, 85))
    p = fo.Problem(0, 5)
    s, e = p.state("susceptible", initial=0.426282), p.state("exposed", initial=0.0109566)
    i, r = p.state("infected", initial=0.0275076), p.state("recovered", initial=0.535254)
    treatment = p.control("treatment", lower=0, upper=1)
    season = 1 - 0.167 * fo.sin(2 * pi * p.t)
    caught, cured = contact * season * s * i, (recovery + treatment) * i
    p.subject_to(fo.caputo(s, alpha) == birth * (season - s) - caught + waning * r)
    p.subject_to(fo.caputo(e, alpha) == caught - (birth + onset) * e)
    p.subject_to(fo.caputo(i, alpha) == onset * e - birth * i - cured)
    p.subject_to(fo.caputo(r, alpha) == cured - (birth + waning) * r)
    p.minimize(fo.integral(i + 0.001 * treatment**2))
    return p
