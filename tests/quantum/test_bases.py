import itertools

import numpy as np
import pytest

from qkdrate.errors import InputError
from qkdrate.quantum.bases import fourier, mub


@pytest.mark.parametrize("d", [2, 3, 4, 5, 7, 8, 9, 16, 25, 27, 32])
def test_prime_powers_have_a_complete_set(d):
    bases = [mub(d, k) for k in range(d + 1)]
    assert max(abs(basis @ basis.conj().T - np.eye(d)).max() for basis in bases) < 1e-14
    overlaps = [abs(a @ b.conj().T) ** 2 for a, b in itertools.combinations(bases, 2)]
    assert abs(np.array(overlaps) - 1 / d).max() < 1e-14


@pytest.mark.parametrize("d", [2, 5, 6, 10])
def test_basis_1_is_the_fourier_basis(d):
    transform = np.fft.ifft(np.eye(d), norm="ortho")
    assert fourier(d) == pytest.approx(transform)
    assert mub(d, 1) == pytest.approx(transform)


@pytest.mark.parametrize(("d", "k"), [(6, 2), (5, 6), (5, -1)])
def test_bases_that_do_not_exist_are_refused(d, k):
    with pytest.raises(InputError, match="bases 0"):
        mub(d, k)
