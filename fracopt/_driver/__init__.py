"""The public calls that join a problem, a method and a solver."""
