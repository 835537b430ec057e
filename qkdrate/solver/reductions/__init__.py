"""Smaller problems with the same minimum, and the way back from each."""
