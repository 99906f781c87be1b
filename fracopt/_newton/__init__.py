"""Our own Newton steps: the polish and the matrix-free solver."""
