"""Methods that turn operators into linear maps on [0, 1]. NumPy and SciPy only."""
