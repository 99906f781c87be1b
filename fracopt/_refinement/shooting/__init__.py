"""Optimising by marching, for states that no fixed mesh can follow as the controls change."""
