"""One adapter for each solver. Knows nothing of fractional calculus."""
