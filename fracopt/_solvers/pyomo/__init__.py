"""Solvers reached through Pyomo. Nothing imports this folder until it is needed."""
