"""Virtual gates for quantum-dot arrays."""
