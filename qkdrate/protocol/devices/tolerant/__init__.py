"""Devices that are known only within limits, as more levels and more linear premises.

docs/tolerances.md has the method. Every real device within the limits, under any attack, is one
state of this larger problem, with the same statistics and no less entropy.
"""
