"""Builders that other processes can import."""

import os

import fracopt as fo


def fragile(alpha):
    if alpha == "crash":
        os._exit(3)
    if alpha == "bug":
        raise KeyError("a fault in the user's code")
    return fo.models.build("transfer", alpha=alpha)


def midpoint(sol):
    return {"middle": sol.value("x", 0.5)}


SETTINGS = {"alpha": 0.5}


def set_order(alpha):
    SETTINGS["alpha"] = alpha


def configured(point):
    return fragile(point) if point == "crash" else fo.models.build("regulator", **SETTINGS)
