"""Finite-size keys: the public classes of a round, and blocks of rounds counted in them."""
