"""Solving causal equations piece by piece, with their sensitivities."""
