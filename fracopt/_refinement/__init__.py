"""The spectral method: the first mesh, the audit, the estimate and the next mesh."""
