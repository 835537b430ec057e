"""States, operators, channels and entropies, as plain functions on arrays."""
