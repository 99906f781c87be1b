"""Problems, expressions and checks of the model. Knows nothing of meshes or solvers."""
