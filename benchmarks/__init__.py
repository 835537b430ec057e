"""qkdrate beside QICS, and how its cost grows. `make bench` runs them."""
