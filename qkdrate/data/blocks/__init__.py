"""Blocks of rounds, counted into the public classes of a plan."""
