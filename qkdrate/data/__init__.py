"""Counts, logs and samples, from files to the blocks that a plan sizes. It knows no operators."""
