"""Seeded systems of every kind, each solved as designed and with a real device's flaws."""
