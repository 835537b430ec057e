import math
import random
from fractions import Fraction

from qkdrate.study.rounding import signed_rate


def test_the_signed_rate_is_the_last_double_not_above_the_difference():
    rng = random.Random(1)
    for _ in range(2000):
        entropy, leak = (10 ** rng.uniform(-12, 1) for _ in range(2))
        found = signed_rate(entropy, leak)
        assert found <= Fraction(entropy) - Fraction(leak) < math.nextafter(found, math.inf)
