"""Noisy preprocessing: the key's holder replaces each symbol, with some chance, by another one."""

import numpy as np

from qkdrate.problem.entries import Array, Entries, ranges

#: Up to this chance, a flip never makes a wrong guess of the key better than a right one.
MOST_FLIP = 0.5


def transitions(flip: float, symbols: int) -> Array:
    """T[z′, z], the chance that z becomes z′. All other symbols are equally likely."""
    if symbols == 1:
        return np.ones((1, 1))
    return np.where(np.eye(symbols), 1 - flip, flip / (symbols - 1))


def flipped_rows(roots: Entries, key: Array, flip: float, symbols: int) -> tuple[Entries, Array]:
    """A device's `key_rows` for the flipped key: each row of z, times √T[z′, z], as one of z′.

    Lemma. Their squares add up to Σ_z T[z′, z] E_z, the effect of z′. They stay in one Kraus
    operator, so Eve does not get the z that a row came from.

    Every relaxation holds as before. It writes Eve's real state beside the key z as Λ(ω_z) + τ_z,
    for the model's ω_z, a channel Λ of hers and a positive remainder τ_z. The flips only mix z,
    and so keep that form. Hence a tagged signal still gives the entropy of its flip.
    """
    if not flip:
        return roots, key
    height, chances = roots.shape[1], transitions(flip, symbols)
    entry, new = ranges(0 * roots.row, np.full(len(roots.row), symbols))
    row = roots.row[entry]
    values = roots.value[entry] * np.sqrt(chances[new, key[row]])
    shape = (1, symbols * height, roots.shape[2])
    rows = Entries(shape, 0 * row, new * height + row, roots.column[entry], values)
    return rows, np.repeat(np.arange(symbols), height)


def flipped_errors(error_rate: float, flip: float, symbols: int) -> float:
    """How often a guess is wrong after the flips. It rises with the `error_rate` and `symbols`."""
    return flip * (1 - error_rate) + error_rate * (1 - flip / max(symbols - 1, 1))
