"""The rate at one point, and why data gives none."""
