"""Problem + method -> one discrete program: linear maps, then pointwise functions."""
