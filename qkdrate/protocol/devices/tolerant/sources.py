"""A source within its tolerances: its parts, and all that is known of their errors."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.factor import level_scale
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.devices.tolerances import find
from qkdrate.protocol.devices.tolerant.parts import Error, Part
from qkdrate.protocol.devices.tolerant.photons import photon_parts, pulse_angles
from qkdrate.protocol.devices.tolerant.side import Known, Side


def sending_side(source: Source, *, alone: bool) -> Side:
    """What the lower weights leave over is a slack for each cell, unless the source is `alone`.

    Then it is light of Eve's choice, on a level for each intensity and signal. That keeps the
    ratios of a receiver's outcomes, so a spread of intensities cannot pass for a faulty detector.
    """
    parts, extras = _bounded_parts(source, alone=alone)
    spare = _spare_parts(parts, extras, source.chances.shape) if alone else {}
    parts += spare.values()
    starts = np.cumsum([0, *(part.size for part in parts)])
    size, (count, signals) = int(starts[-1]), source.chances.shape

    def operators(amplitudes: list[Array]) -> list[Entries]:
        """By part, Σ |ket⟩⟨ket| over the rows of each intensity and signal."""
        found = []
        for part, own, start in zip(parts, amplitudes, starts, strict=False):
            check_size("this source with its tolerances", own.size * part.size / 8)
            weights = source.chances[:, part.owners, None, None]
            dense = weights * own.conj()[..., :, None] * own[..., None, :]
            i, r, row, column = places = np.nonzero(dense)
            index, shape = i * signals + part.owners[r], (count * signals, size, size)
            found.append(Entries(shape, index, row + start, column + start, dense[places]))
        return found

    def key_rows(labels: tuple[int, ...], intensity: int) -> Array:
        rows = []
        for part, start in zip(parts, starts, strict=False):
            own = np.isin(part.owners, labels) & part.keyed
            kets = (
                np.sqrt(source.chances[intensity, part.owners[own], None])
                * part.kets[intensity, own]
            )
            rows.append(np.pad(kets[kets.any(axis=1)], ((0, 0), (start, size - start - part.size))))
        return np.concatenate(rows)

    lower = operators([part.kets for part in parts])
    extra = total([own for each in zip(*extras, strict=True) for own in operators(list(each))])
    surplus = _within_spans(parts, starts)
    for cell, own in zip(spare, lower[len(extras) :], strict=True):
        room = total([extra, own.scaled(-1)])
        name = f"weight of {source.labels[cell % signals]}, {cell // signals + 1}"
        surplus[name] = room.sums(1, np.zeros(1, int), np.array([cell]))
    wholes = _wholes(parts, starts)
    nominal = np.concatenate([np.arange(p.size) < p.size - len(p.errors) for p in parts])
    return Side(
        np.repeat(np.arange(len(parts)), np.diff(starts)),
        np.concatenate([_scale(part) for part in parts]),
        total(lower),
        extra.where(np.full(len(extra.value), not alone)),
        key_rows,
        _known(parts, starts, {} if alone else wholes),
        nominal * 1.0,
        _probes(parts, lower),
        surplus,
        {f"leakage {n}": _budget(own, size) for n, own in enumerate(wholes.values(), 1) if alone},
        count,
    )


def total(stacks: list[Entries]) -> Entries:
    """The sum of stacks of one shape."""
    joined = Entries.joined(stacks)
    shape = stacks[0].shape
    return replace(joined, shape=shape, index=joined.index % shape[0]).merged()


def _bounded_parts(source: Source, *, alone: bool) -> tuple[list[Part], list[list[Array]]]:
    """Parts whose kets give the lower operators, and for each what the upper ones add."""
    pulse = np.full(source.chances.shape, _infidelity_angle(source, "leakage"))
    if source.modes is not None and source.tolerances:
        parts = photon_parts(source, alone=alone)
    else:
        owners = source.signal_of_level
        parts = [Part.of(own, owners, keyed=True) for own in source.parts]
        parts += [Part.of(own, owners, keyed=False) for own in source.tails]
        if source.amplitudes is not None:
            # Without random phases, any error of a pulse changes its ket.
            pulse = np.minimum(pulse + pulse_angles(source), math.pi / 2)
    sent = [source.chances[:, part.owners] > 0 for part in parts]
    parts = [replace(p, low=p.low * s, high=p.high * s) for p, s in zip(parts, sent, strict=True)]
    parts = [part for part in parts if part.high.any()]
    beside = _infidelity_angle(source, "side_channel")
    if find(source.tolerances, "leakage") and find(source.tolerances, "phase_uniformity"):
        # One more error on every row of the largest block would be too many. Angles add.
        pulse = np.minimum(pulse + beside, math.pi / 2)
    elif beside:
        # Where Eve knows the intensity and the signal, there is nothing more to learn.
        parts = [
            part.blurred(np.full(part.low.shape, beside * (np.count_nonzero(part.high) > 1)))
            for part in parts
        ]
    pieces = np.zeros(source.chances.shape, int)
    for part in parts:
        np.add.at(pieces.T, part.owners, (part.high > 0).T)
    bounded = [part.bounds(pulse, pieces == 1) for part in parts]
    return [part for part, _ in bounded], [extras for _, extras in bounded]


def _spare_parts(
    parts: list[Part], extras: list[list[Array]], shape: tuple[int, ...]
) -> dict[int, Part]:
    """By intensity and signal, a vector that can be as long as all that the upper operator adds."""
    most = np.zeros(shape)
    for part, added in zip(parts, extras, strict=True):
        for own in added:
            known, errors = np.split(own, [part.size - len(part.errors)], axis=2)
            lengths = np.linalg.norm(known, axis=2) + np.abs(errors).sum(axis=2)
            np.add.at(most.T, part.owners, lengths.T**2)
    found = {}
    for intensity, signal in zip(*np.nonzero(most), strict=True):
        amplitudes = np.zeros((shape[0], 1, 1))
        amplitudes[intensity] = math.sqrt(2 * most[intensity, signal])
        part = replace(Part.of(amplitudes, np.array([signal]), keyed=False), kets=amplitudes)
        found[int(intensity * shape[1] + signal)] = replace(part, errors=(Error(0, None),))
    return found


def _infidelity_angle(source: Source, key: str) -> float:
    found = find(source.tolerances, key)
    return 0.0 if found is None else math.asin(math.sqrt(found.value))


def _scale(part: Part) -> Array:
    kets, known = part.kets.reshape(-1, part.size), part.size - len(part.errors)
    errors = np.sqrt(np.maximum((np.abs(kets[:, known:]) ** 2).sum(axis=0), 1e-300))
    if not known:
        return np.asarray(errors)
    return np.append(level_scale(kets[:, :known], len(set(part.owners)) < len(part.owners)), errors)


def _wholes(parts: list[Part], starts: Array) -> dict[Hashable, list[int]]:
    """The levels of each error that lies in several pieces."""
    levels: dict[Hashable, list[int]] = {}
    for part, start in zip(parts, starts.tolist(), strict=False):
        for error in part.errors:
            if error.whole is not None:
                levels.setdefault(error.whole, []).append(start + error.level)
    return {whole: own for whole, own in levels.items() if len(own) > 1}


def _budget(levels: list[int], size: int) -> Entries:
    """1 less the norm of these pieces, with the 1 on the first level.

    As a row of the marginal it would join all parts, which the solver treats best apart.
    """
    places = np.array([0, *levels])
    return Entries((1, size, size), 0 * places, places, places, np.where(places, -1.0, 1.0))


def _known(parts: list[Part], starts: Array, wholes: dict[Hashable, list[int]]) -> Known:
    """The first levels of a part are orthonormal, and each error is short and orthogonal.

    The pieces of the `wholes` are short together.
    """
    places: list[tuple[Array, Array, Array]] = []
    mirror: list[int] = []
    norms = [np.array(levels) for levels in wholes.values()]
    for part, start in zip(parts, starts.tolist(), strict=False):
        known, first = part.size - len(part.errors), len(mirror)
        check_size("this source's marginal", entries=50 * known**2)
        for row, column in np.ndindex(known, known):
            places.append((np.array([start + row]), np.array([start + column]), np.ones(1)))
            mirror.append(first + column * known + row)
        for error in part.errors:
            norms += [np.array([start + error.level])] * (error.whole not in wholes)
            if error.ket is not None:
                (at,) = np.nonzero(error.ket)
                rows, columns = start + at, np.full(len(at), start + error.level)
                places += [(rows, columns, error.ket[at].conj()), (columns, rows, error.ket[at])]
                mirror += [len(mirror) + 1, len(mirror)]
    exact = len(mirror)
    places += [(levels, levels, np.ones(len(levels))) for levels in norms]
    mirror += range(exact, len(places))
    index = np.repeat(np.arange(len(places)), [len(row) for row, _, _ in places])
    shape = (len(places), int(starts[-1]), int(starts[-1]))
    functionals = Entries(shape, index, *map(np.concatenate, zip(*places, strict=True)))
    return Known(functionals, np.array(mirror), np.arange(len(mirror)) >= exact)


def _within_spans(parts: list[Part], starts: Array) -> dict[str, Entries]:
    """An error within known levels can cause no outcome more often than they do together."""
    found: dict[str, Entries] = {}
    size = int(starts[-1])
    for part, start in zip(parts, starts.tolist(), strict=False):
        for error in part.errors:
            if error.within is not None:
                dense = np.pad(error.within, (0, part.size - len(error.within)))
                dense[error.level, error.level] = -1
                own = Entries.of(dense[None])
                moved = replace(
                    own, shape=(1, size, size), row=own.row + start, column=own.column + start
                )
                found[f"angle {len(found) + 1}"] = moved
    return found


def _probes(parts: list[Part], lower: list[Entries]) -> Entries:
    """The weight of each part that holds several signals, and of all others together."""
    apart = [len(set(part.owners[part.high.any(axis=0)])) > 1 for part in parts]
    number = np.cumsum(apart) * apart
    joined = Entries.joined(lower)
    index = number[joined.index // lower[0].shape[0]]
    return replace(joined, shape=(int(number.max()) + 1, *joined.shape[1:]), index=index).merged()
