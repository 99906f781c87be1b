"""One discrete program, taken from its starting points to a verified answer."""
