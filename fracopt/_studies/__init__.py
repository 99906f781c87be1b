"""Studies over meshes, solvers and parameters."""
