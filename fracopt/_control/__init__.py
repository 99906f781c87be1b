"""Receding-horizon control, and the closed loop around a simulated plant."""
