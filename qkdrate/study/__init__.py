"""A rate, a sweep, a threshold, an optimum, a batch, and where they are computed.

Nothing is imported here, so that `verification` loads without the solver.
"""
