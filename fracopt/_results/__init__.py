"""Solutions: sampling, plots and files."""
