"""The proof's map for a source: the real vector that each of the model's basis states stands for.

A vector is light ⊗ an ancilla that Eve discards, so the model's state is her attack on
Tr_ancilla |v⟩⟨v'|. Every angle here is the one that the file states. The model only supplies the
coefficient of each error, so one that allows too little makes the error's vector longer than 1.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import qr
from scipy.stats import poisson

from tests.witness.optics import unit, weight
from tests.witness.sources import FIXED

# From this angle on, Eve is told the signal of every pulse that has a photon.
ANY_ANGLE = 1.2
# The error of a fixed pulse among decoys takes in photon numbers of this share of its weight.
FAINT = 0.01


@dataclass
class Row:
    """Some `terms` of one pulse, on their way from a known vector to the real one.

    `path` has the vector after each error, scaled to keep its part along the first. The `ancilla`
    is the state that was put beside the real vector to bring it to exactly the stated angles.
    """

    intensity: int
    signal: int
    terms: list
    path: list = field(default_factory=list)
    ancilla: np.ndarray = field(default_factory=lambda: np.ones(1))
    chance: float = 0.0
    real: np.ndarray = None
    leak: np.ndarray = None

    def step(self, target, cosine=None):
        """To a unit vector, at exactly this overlap if one is given."""
        last = self.path[-1]
        overlap = np.vdot(unit(last), target)
        ancilla = _ancilla(overlap, abs(overlap) if cosine is None else cosine)
        self.ancilla = np.kron(ancilla, self.ancilla)
        self.path.append(np.kron(ancilla, target) * weight(last) ** 0.5 / (overlap * ancilla[0]))


def vectors_of(source, components):
    """For each of the model's components, an array [basis state, light, ancilla]."""
    sent = [c for c in components if c.known and _kets(source, c).any()]
    rows = _mixture(source, joint=len(sent[0].owners) // len(source.labels) - 1)
    assert len(rows) == len(sent), "the model has other components than the mixture"
    _add_leakage(source, [row for component in rows for row in component])
    vectors, remainders = {}, defaultdict(list)
    for component, its_rows in zip(sent, rows, strict=True):
        vectors[id(component)] = _component_vectors(source, component, its_rows, remainders)
    for component in components:
        if not component.known:
            ((intensity,),), (signal,) = np.nonzero(component.lower[:, 0, 0]), component.owners
            remainder = np.hstack(remainders[intensity, signal])
            vectors[id(component)] = remainder[None] / component.lower[intensity, 0, 0]
        elif id(component) not in vectors:
            # What is never sent may be any light.
            size = component.lower.shape[2]
            vectors[id(component)] = np.eye(size, source.size)[:, :, None]
            vectors[id(component)][component.known :] = 0
    return [vectors[id(component)] for component in components]


def _by_photon_number(source):
    """Whether each term's weight and mode are bounded apart. Other errors count as leakage."""
    return source.kind not in ("discrete", "decoys")


def _described_terms(source, i, j):
    if _by_photon_number(source) or j >= source.signals:
        return source.real_terms(i, j)
    if count := _shared_numbers(source):
        return {0: (1, _first_numbers(source, j, count))}
    return {name: term for name, term in source.terms(j, source.means[i, j]).items() if term[0]}


def _shared_numbers(source):
    """How many photon numbers describe the fixed pulses among decoys, or 0 if all of them do."""
    if source.kind != "decoys":
        return 0
    errors = np.sin([_pulse_angle(source, 0, j) for j in range(source.signals)]) ** 2
    counts = np.arange(1, source.cutoff + source.signals + 1)
    tails = poisson.sf(counts[:, None] - 1, source.greatest[0, : source.signals])
    return min(counts[(tails <= FAINT * errors).all(axis=1)], default=0)


def _first_numbers(source, j, count):
    ((_, amplitudes),) = source.terms(j, source.means[0, j]).values()
    return unit(amplitudes * (np.arange(len(amplitudes)) < count))


def _mixture(source, joint):
    """The rows of each component. Phases that are not uniform join `joint` photon numbers."""
    intensities, signals = map(range, source.means.shape)
    cutoff = source.cutoff if source.is_laser else source.most
    everyone = [(i, j) for i in intensities for j in signals]
    # Each has its pulses, the terms of each of their rows, and whether Eve is told the signal.
    components, first = [], 0
    if source.kind == "decoys":
        numbers, first = [[n] for n in range(cutoff + 1)], cutoff + 1
        count = _shared_numbers(source) or first
        components = [(everyone, numbers[:count], False)]
        components += [(everyone, [number], False) for number in numbers[count:]]
    elif source.uniformity < 1:
        components, first = [(everyone, [[n] for n in [*range(joint), FIXED]], False)], joint
    for n in range(first, cutoff + 1):
        if n >= source.tagged_from or (
            n and source.angle >= ANY_ANGLE and _by_photon_number(source)
        ):
            components += [([(i, j) for i in intensities], [[n]], True) for j in signals]
        else:
            components.append((everyone, [[n]], False))
    components += [([pulse], [range(cutoff + 1, source.most + 1)], True) for pulse in everyone]
    mixture = []
    for pulses, groups, tagged in components:
        rows = [
            Row(i, j, terms)
            for i, j in pulses
            for described in [_described_terms(source, i, j)] * bool(source.chances[i, j])
            for group in groups
            if (terms := [name for name in group if name in described])
        ]
        for row in rows:
            _follow(source, row, tagged=tagged, alone=len(rows) == 1)
        mixture += [rows] * bool(rows)
    return mixture


def _follow(source, row, *, tagged, alone):
    """Through the error of the mode or the coherent state, and then the side channel."""
    i, j, (first, *_) = row.intensity, row.signal, row.terms
    terms = [_described_terms(source, i, j)[name] for name in row.terms]
    chances = np.array([chance for chance, _ in terms])
    row.chance = chances.sum()
    shares = chances / row.chance if row.chance else np.eye(len(terms))[0]

    def vector(mode):
        kets = zip(shares, terms, strict=True)
        return np.hstack([share**0.5 * source.light(ket, mode, j) for share, (_, ket) in kets])

    nominal, real = vector(source.modes[j]), vector(source.real_modes[j])
    row.path = [real if tagged and _by_photon_number(source) else nominal]
    if first == FIXED:
        amplitudes = source.terms(j, source.means[i, j])[FIXED][1]
        row.path = [source.light(amplitudes, source.modes[j], j)]
        if angle := _pulse_angle(source, i, j):
            row.step(real, math.cos(angle))
    elif _by_photon_number(source) and not tagged:
        is_tilt = first == 1 and source.angle < ANY_ANGLE
        if not (first and source.angle) or (is_tilt and source.modes.shape[1] == 1):
            row.ancilla = np.array([np.vdot(real, nominal)])
        else:
            row.step(real, None if is_tilt else math.cos(source.angle) ** first)
    if source.limit("side_channel") and not _side_channel_leaks(source):
        target = source.with_side_channel(unit(row.path[-1]), i, j)
        if alone:
            # Eve knows the intensity and the signal already.
            row.path = [target]
        else:
            row.step(target, (1 - source.limit("side_channel")) ** 0.5)


def _side_channel_leaks(source):
    return bool(source.limit("leakage")) and source.uniformity < 1


def _pulse_angle(source, i, j):
    """The most between the nominal coherent state and one within the limits."""
    mean, cosine = source.means[i, j], math.cos(source.angle)
    ends = source.least[i, j], source.greatest[i, j]
    if j >= source.signals:
        # A decoy is described at its real mean.
        mean, ends = ends[1], ends[1:]
    distance = max(mean + end - 2 * (mean * end) ** 0.5 * cosine for end in ends)
    return math.acos(math.exp(-distance / 2)) if distance > 1e-14 else 0


def _described_angle(source, i, j):
    """The same, from the photon numbers that describe the pulse."""
    angle = _pulse_angle(source, i, j)
    if j >= source.signals or not (count := _shared_numbers(source)):
        return angle
    return math.asin((math.sin(angle) ** 2 + poisson.sf(count - 1, source.greatest[i, j])) ** 0.5)


def _add_leakage(source, rows):
    """The purified pulse is cos·(its description) + sin·e, and each row has a piece of e."""
    pulses = defaultdict(list)
    for row in rows:
        pulses[row.intensity, row.signal].append(row)
    for (i, j), its_rows in pulses.items():
        pulse = dict(source.pulses[i, j])
        for row in its_rows:
            row.real = np.kron(row.ancilla, np.hstack([pulse.pop(name) for name in row.terms]))
        # Terms that the nominal pulse lacks are further states of one row's ancilla.
        its_rows[0].real = np.hstack([its_rows[0].real, *pulse.values()])
        angle = math.asin(source.limit("leakage") ** 0.5)
        angle += math.asin(source.limit("side_channel") ** 0.5) * _side_channel_leaks(source)
        angle += 0 if _by_photon_number(source) else _described_angle(source, i, j)
        if not angle:
            continue
        described = [row.chance**0.5 * unit(row.path[-1]) for row in its_rows]
        pairs = list(zip(its_rows, described, strict=True))
        overlap = sum(np.vdot(*_stacked([vector, row.real])) for row, vector in pairs)
        ancilla = _ancilla(overlap, math.cos(angle))
        for row, vector in pairs:
            vector, real = _stacked([vector, np.kron(ancilla, row.real)])
            row.leak = (real - math.cos(angle) * vector) / math.sin(angle)
            scale = (weight(row.path[-1]) / (row.chance or 1)) ** 0.5 / math.cos(angle)
            row.path.append(scale * real)


def _ancilla(overlap, cosine):
    """The state whose first amplitude lowers this overlap to the cosine."""
    share = cosine / abs(overlap)
    assert share < 1 + 1e-12, "the drawn source is outside its limits"
    state = [1] if share > 1 - 1e-13 else [share, (1 - share**2) ** 0.5]
    return np.array(state) * abs(overlap) / overlap


def _kets(source, component):
    """Of each row that is sent: its lower ket, or without one what the upper operator adds."""
    lower = component.lower
    kets = np.where(lower.any(axis=2, keepdims=True), lower, component.added.sum(axis=0))
    return kets * (source.chances[:, component.owners, None] > 0)


def _component_vectors(source, component, rows, remainders):
    """What the lower kets leave of the real ones is added to the `remainders` of each pulse."""
    kets, known = _kets(source, component), component.known
    places = sorted(
        np.argwhere(kets.any(axis=2)).tolist(), key=lambda at: (at[0], component.owners[at[1]])
    )
    assert [(i, component.owners[r]) for i, r in places] == [(r.intensity, r.signal) for r in rows]
    at = tuple(np.transpose(places))
    kets, lower, added = kets[at], component.lower[at], np.moveaxis(component.added, 0, 2)[at]
    amplitudes = np.linalg.norm(kets[:, :known], axis=1)
    vectors = _known_vectors(source, kets[:, :known] / amplitudes[:, None], rows)
    vectors += [np.zeros((source.size, 1))] * (kets.shape[1] - known)
    for row, ket, amplitude, least in zip(rows, kets, amplitudes, lower, strict=True):
        errors, steps = known + np.flatnonzero(ket[known:]), np.diff(_stacked(row.path), axis=0)
        assert len(errors) == len(steps), "the model lacks a basis state for an error of the source"
        for error, step in zip(errors, steps, strict=True):
            vectors[error] = amplitude * step / ket[error]
        if row.leak is not None and not least.any():
            vectors[errors[-1]] = row.leak
    vectors = _stacked(vectors)
    for row, least, more in zip(rows, lower, added, strict=True):
        upper, real = np.tensordot([least, *more], vectors, 1), weight(row.real)
        _check_below(unit(row.path[-1]) * real**0.5 if real else 0 * row.real, upper)
        claimed = weight(upper[0])
        assert claimed <= real * (1 + 1e-9) + 1e-14, "a lower weight is above the real one"
        remainder = max(1 - claimed / real, 0) ** 0.5 if real else 0
        remainders[row.intensity, row.signal].append(remainder * row.real)
    return vectors


def _check_below(vector, kets):
    """|v⟩⟨v| ⪯ Σ |k⟩⟨k| if v is a combination of the kets with coefficients of norm at most 1."""
    vector, *kets = _stacked([vector, *kets]).reshape(1 + len(kets), -1)
    kets = np.transpose(kets)
    coefficients = np.linalg.lstsq(kets, vector, rcond=1e-6)[0]
    coefficients /= max(weight(coefficients) ** 0.5, 1)
    assert abs(kets @ coefficients - vector).max() < 1e-7, "a real pulse is above its upper limit"


def _known_vectors(source, kets, rows):
    """Orthonormal vectors in which the model's unit `kets` are the rows' first vectors.

    Both sets are orthogonalised in the same order, so no basis is assumed. States that no ket
    reaches are one photon's other modes, into which an error may lead.
    """
    targets = np.array([row.path[0].ravel() for row in rows])
    axes, triangle, order = qr(kets.T, pivoting=True)
    rank = np.count_nonzero(abs(triangle.diagonal()) > 1e-11)
    spanning = targets[order[:rank]]
    if rank < len(axes):
        one_photon = np.arange(source.most + 1) == 1
        modes = np.random.default_rng(0).normal(size=(len(axes) - rank, source.modes.shape[1]))
        others = [source.light(one_photon, mode, 0).ravel() for mode in modes]
        spanning = np.vstack([spanning, others])
    images, image_triangle = qr(spanning.T, mode="economic")
    phases = image_triangle.diagonal()[:rank] / triangle.diagonal()[:rank]
    images[:, :rank] *= phases / abs(phases)
    vectors = axes.conj() @ images.T
    assert abs(kets @ vectors - targets).max() < 1e-6, "the model's kets have other overlaps"
    return list(vectors.reshape(len(axes), source.size, -1))


def _stacked(vectors):
    """With ancillas of one size."""
    stack = np.zeros((len(vectors), len(vectors[0]), max(v.shape[1] for v in vectors)), complex)
    for slot, vector in zip(stack, vectors, strict=True):
        slot[:, : vector.shape[1]] = vector
    return stack
