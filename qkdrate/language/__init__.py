"""YAML nodes with positions, and the expressions inside them."""
