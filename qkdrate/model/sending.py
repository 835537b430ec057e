"""A source as a device: operators that enclose its mixture, and what is known of its marginal."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from qkdrate.model.device import Device, Groups, KnownMarginal, diagonal, total
from qkdrate.model.mixture import Error, Mixture, tag, weights_of
from qkdrate.problem.entries import Array, Entries, ranges
from qkdrate.problem.graph import distinct
from qkdrate.problem.size import check_size
from qkdrate.quantum import linalg

# Where a weight may vary by more than this factor, a leaky pulse gets no lower operator.
_WIDEST = 4


def sending(mixture: Mixture, chances: Array, *, alone: bool) -> Device:
    """`chances` says how often each signal is chosen, by intensity.

    Lemma. A real pulse is its lower operator plus a positive remainder. The remainder gives no key,
    and a mixture has at least the entropy of the rest. It is spare light of Eve's choice, on a
    basis state for each intensity and signal, that causes no outcome more often than the upper
    operator allows. That light is the same whatever the other devices choose, so a spread of
    intensities can pass neither for a faulty detector nor for an error of another source.

    If the source is `alone`, the norm of an error in several pieces is a budget. Otherwise it is
    part of the marginal, and so also holds beside each ket of the other sources.
    """
    mixture, additions = enclosed(mixture)
    real = len(mixture.signal)
    if any(added.any() for added in additions):
        mixture = with_spare_light(mixture, additions)
    blocks = np.repeat(np.arange(len(mixture.sizes)), mixture.sizes)
    size, start = len(blocks), mixture.starts[mixture.component]

    def operators(kets: Array) -> Entries:
        """For each intensity and signal, Σ |ket⟩⟨ket| over its rows, times its chance."""
        intensity, row, state = places = np.nonzero(kets)
        ket, index = (
            intensity * len(start) + row,
            intensity * chances.shape[1] + mixture.signal[row],
        )
        check_size("the operators", entries=(np.bincount(ket) ** 2).sum())
        a, b = ranges(ket.searchsorted(ket), ket.searchsorted(ket, "right"))
        values = chances.ravel()[index[a]] * (kets[places].conj()[a] * kets[places][b])
        values, state = linalg.without_dust(values, np.abs(values)), state + start[row]
        return Entries((chances.size, size, size), index[a], state[a], state[b], values).merged()

    def key_rows(groups: Groups, intensity: int) -> tuple[Entries, Array]:
        kets = np.sqrt(chances[intensity, mixture.signal, None]) * mixture.kets[intensity]
        gives_key = mixture.keyed & kets.any(axis=1)
        members = np.zeros((len(groups), chances.shape[1]), bool)
        for symbol, group in enumerate(groups):
            members[symbol, list(group)] = True
        symbols, rows = np.nonzero(members[:, mixture.signal] & gives_key)
        roots = Entries.of(kets[None, rows])
        column = roots.column + start[rows][roots.row]
        return replace(roots, shape=(1, len(rows), size), column=column), symbols

    lower, wholes, headroom = operators(mixture.kets), _wholes(mixture), None
    if len(start) > real:
        spare = lower.where(lower.row >= start[real])
        headroom = total([*map(operators, additions), spare.scaled(-1)])
    is_known = np.arange(size) < (mixture.starts + mixture.known)[blocks]
    return Device(
        blocks,
        lower,
        diagonal(chances.size, size),
        key_rows,
        _known_marginal(mixture, is_known, blocks, {} if alone else wholes),
        _within_spans(mixture),
        _budgets(list(wholes.values()) if alone else [], size),
        _probes(mixture, lower, blocks),
        is_known * 1.0,
        _scale(mixture, additions),
        chances,
        headroom=headroom,
    )


def enclosed(mixture: Mixture) -> tuple[Mixture, list[Array]]:
    """The mixture with kets that give its lower operators, and the kets that the upper ones add.

    Lemma. By Uhlmann's theorem a purified pulse is cos·(the mixture's) + sin·e at the angle of its
    leakage, with ‖e‖ ≤ 1. Each row has a piece of e. Scaled down by √(low/weight), the real row is
    the lower ket, and so the pieces still have a norm of at most 1 together. That e is orthogonal
    is used only where a pulse has a single row.
    """
    occurs, low, high = mixture.high > 0, mixture.low[..., None], mixture.high[..., None]
    pieces, angles = mixture.by_signal(occurs), mixture.leakage
    intensities, rows = np.nonzero(leaks := (angles > 0) & occurs)
    wider, states = mixture.extended(rows)
    kets, stray = wider.kets * np.cos(angles)[..., None], np.zeros(wider.kets.shape)
    stray[intensities, rows, states] = np.sin(angles[intensities, rows])
    errors = [
        Error(
            mixture.component[row],
            state,
            mixture.kets[i, row] if pieces[i, j] == 1 else None,
            (i, j),
        )
        for i, row, j, state in zip(intensities, rows, mixture.signal[rows], states, strict=True)
    ]
    leaks = leaks[..., None]
    wide = leaks & (_WIDEST * low < high)
    lower = ~wide * (np.sqrt(low) * kets + stray)
    spread = np.sqrt(np.maximum(high - low, 0))
    added = spread * np.where(leaks, lower / np.sqrt(np.where(low, low, 1)), kets)
    # |a + b⟩⟨a + b| ≤ 2|a⟩⟨a| + 2|b⟩⟨b|.
    additions = [np.where(wide, np.sqrt(2 * high) * kets, added), wide * math.sqrt(2) * stray]
    return replace(wider, kets=lower, errors=(*mixture.errors, *errors)), additions


def with_spare_light(mixture: Mixture, additions: list[Array]) -> Mixture:
    """With an unknown vector for each pulse, as long as all that its upper operator adds.

    Each is twice as heavy as it need be, so that this limit is never the one that binds.
    """
    is_known = np.arange(mixture.kets.shape[2]) < mixture.known[mixture.component, None]
    lengths = (
        np.sqrt(weights_of(added * is_known)) + np.abs(added * ~is_known).sum(axis=2)
        for added in additions
    )
    most = mixture.by_signal(sum((length**2 for length in lengths), np.zeros(mixture.low.shape)))
    intensity, signal = np.nonzero(most)
    weights = 2 * (np.arange(len(most))[:, None] == intensity) * most[intensity, signal]
    spare = tag(Mixture.of(np.sqrt(weights)[..., None], weights, weights, signal))
    errors = tuple(Error(component, 0) for component in range(len(signal)))
    spare = replace(spare, keyed=signal < 0, errors=errors)
    return Mixture.joined([mixture, spare])


def _wholes(mixture: Mixture) -> dict[Hashable, list[int]]:
    """The basis states of each error that lies in several pieces."""
    pieces: dict[Hashable, list[int]] = {}
    starts = mixture.starts
    for error in mixture.errors:
        if error.whole is not None:
            pieces.setdefault(error.whole, []).append(starts[error.component] + error.state)
    return {whole: states for whole, states in pieces.items() if len(states) > 1}


def _budgets(wholes: list[list[int]], size: int) -> Entries:
    """For each error, 1 less the norm of its pieces. The 1 is the norm of the first basis state.

    As a row of the marginal this would join all components, which the solver treats best apart.
    """
    states = np.array([state for pieces in wholes for state in (0, *pieces)], int)
    first = states == 0
    return diagonal(len(wholes), size, first.cumsum() - 1, states, np.where(first, 1.0, -1.0))


def _known_marginal(
    mixture: Mixture, is_known: Array, blocks: Array, wholes: dict[Hashable, list[int]]
) -> KnownMarginal:
    """A component's first basis states are orthonormal, and each error is short and orthogonal.

    The pieces of the `wholes` are short together.
    """
    size, starts, known, states = (
        len(blocks),
        mixture.starts,
        mixture.known,
        np.flatnonzero(is_known),
    )
    check_size("this source's marginal", entries=(known**2).sum())
    pair, column = ranges(starts[blocks[states]], (starts + known)[blocks[states]])
    row = states[pair]
    adjoint = (row * size + column).searchsorted(column * size + row).tolist()
    stacks = [Entries((len(row), size, size), np.arange(len(row)), row, column, np.ones(len(row)))]
    norms = list(wholes.values())
    for error in mixture.errors:
        start = starts[error.component]
        norms += [[start + error.state]] * (error.whole not in wholes)
        if error.ket is not None:
            (at,) = np.nonzero(error.ket)
            rows, columns, values = start + at, np.full(len(at), start + error.state), error.ket[at]
            stacks.append(Entries((1, size, size), 0 * at, rows, columns, values.conj()))
            stacks.append(Entries((1, size, size), 0 * at, columns, rows, values))
            adjoint += [len(adjoint) + 1, len(adjoint)]
    stacks += [diagonal(1, size, [0] * len(pieces), pieces) for pieces in norms]
    numbers = np.arange((exact := len(adjoint)) + len(norms))
    return KnownMarginal(
        Entries.joined(stacks), np.append(adjoint, numbers[exact:]), numbers >= exact
    )


def _within_spans(mixture: Mixture) -> Entries:
    """An error within known basis states can cause no outcome more often than they do together."""
    size, starts = int(mixture.sizes.sum()), mixture.starts
    stacks = [diagonal(0, size)]
    for error in mixture.errors:
        if error.within is not None:
            dense = np.pad(error.within, (0, mixture.sizes[error.component] - len(error.within)))
            dense[error.state, error.state] = -1
            local, start = Entries.of(dense[None]), starts[error.component]
            places = (local.index, local.row + start, local.column + start)
            stacks.append(Entries((1, size, size), *places, local.value))
    return Entries.joined(stacks)


def _signals_in(mixture: Mixture, rows: Array) -> Array:
    """How many different signals these rows give each component."""
    count = mixture.signal.max() + 1
    pairs = distinct((mixture.component * count + mixture.signal)[rows])
    return np.bincount(pairs // count, minlength=len(mixture.sizes))


def _probes(mixture: Mixture, lower: Entries, blocks: Array) -> Entries:
    """The weight of each component that holds several signals, and of all others together."""
    apart = _signals_in(mixture, mixture.high.sum(axis=0) > 0) > 1
    number = np.cumsum(apart) * apart
    shape = (int(number.max()) + 1, *lower.shape[1:])
    return replace(lower, shape=shape, index=number[blocks[lower.row]]).merged()


def _scale(mixture: Mixture, additions: list[Array]) -> Array:
    """The size of the amplitudes on each basis state, such that every symmetry preserves it.

    Where a signal has several rows, they are photon numbers, which no symmetry mixes. A state
    that no lower operator reaches has the size of what the upper ones add.
    """
    starts, known, rows = mixture.starts, mixture.known, np.bincount(mixture.component)
    states = starts[mixture.component, None] + np.arange(mixture.kets.shape[2])
    weights = np.bincount(states.ravel(), (np.abs(mixture.kets) ** 2).sum(axis=0).ravel())
    added = (np.abs(additions) ** 2).sum(axis=(0, 1))
    added = np.bincount(states[: len(added)].ravel(), added.ravel(), len(weights))
    weights = np.where(weights, weights, added)
    weights = np.maximum(weights[: mixture.sizes.sum()], 1e-300)
    for component in np.flatnonzero(
        (known > 1) & (_signals_in(mixture, mixture.signal >= 0) == rows)
    ):
        count = known[component]
        kets = mixture.kets[:, mixture.component == component, :count].reshape(-1, count)
        spread = weights[starts[component] : starts[component] + count]
        frame = linalg.dagger(kets) @ kets / np.outer(spread**0.5, spread**0.5)
        if linalg.largest(frame - np.eye(count)) > 1e-3:
            spread[:] = spread.mean()
    return np.asarray(np.sqrt(weights))
