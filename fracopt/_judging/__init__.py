"""The one judge that stands before the words "optimal", "simulated" and "fitted"."""
