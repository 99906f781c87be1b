"""The calls that join a problem, a method and a solver, and mesh refinement."""
