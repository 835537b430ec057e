"""Formulas from the literature, which owe nothing to qkdrate."""

import math


def h(p):
    return -sum(q * math.log2(q) for q in (p, 1 - p) if q > 0)


def bb84(error_rate):
    return 1 - 2 * h(error_rate)
