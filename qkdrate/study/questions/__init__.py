"""A rate, an optimum, a threshold, a sweep or a batch."""
