"""From the problem as written to a plain one: fixed orders, fixed lags and known parameters."""
