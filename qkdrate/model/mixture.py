"""What a source sends, as a mixture of kets, and the relaxations that take one mixture to another.

Eve is told the *component* of the mixture, which she could measure anyway or else is given. Each
component has a few orthonormal basis states, and then one for each unknown error of a ket.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import ranks, renumbered
from qkdrate.problem.size import STEP, check_size
from qkdrate.quantum import linalg

_BY_INTENSITY = ("low", "high", "leakage")
_BY_ROW = ("signal", "register", "keyed", "tagged", "reach", "photons")


@dataclass(frozen=True, eq=False)
class Error:
    """An unknown vector e with ‖e‖ ≤ 1, which is basis state `state` of a `component`.

    It is orthogonal to any `ket`, and lies in the range of any projector `within`. Errors with the
    same `whole` are pieces of one vector, and have a norm of at most 1 together.
    """

    component: int
    state: int
    ket: Array | None = None
    whole: Hashable | None = None
    within: Array | None = None


@dataclass(frozen=True, eq=False)
class Mixture:
    """At intensity i, `signal[r]` holds `kets[i, r]` with a weight from `low` to `high`.

    Row r lies in `component[r]`, and its ket is on that component's `sizes` basis states, padded
    with zeros. No ket is longer than its `reach`. Only `keyed` rows give key, and in `tagged` ones
    Eve is told the signal. The sender purifies a row by the state `register[r]`. Once purified, the
    whole pulse that a row belongs to is within the angle `leakage` of this description.
    """

    kets: Array
    low: Array
    high: Array
    leakage: Array
    component: Array
    sizes: Array
    signal: Array
    register: Array
    keyed: Array
    tagged: Array
    reach: Array
    #: Of each row, or −1 where it has no one number. It only labels the attack that is shown.
    photons: Array
    errors: tuple[Error, ...] = ()

    @classmethod
    def of(cls, kets: Array, low: Array, high: Array, signal: Array | None = None) -> "Mixture":
        """One component. Unless `signal` says otherwise, it has a row for each signal."""
        rows = np.arange(low.shape[1])
        signal, sizes = rows if signal is None else signal, np.array([kets.shape[-1]])
        kets = np.broadcast_to(kets, (*low.shape, kets.shape[-1]))
        return cls(
            kets,
            low,
            high,
            0 * low,
            0 * rows,
            sizes,
            signal,
            signal,
            rows >= 0,
            rows < 0,
            1 + 0 * rows,
            0 * rows - 1,
        )

    @classmethod
    def weighted(cls, amplitudes: Array, signal: Array | None = None) -> "Mixture":
        """One component, from kets that carry their exact weights."""
        weights = weights_of(amplitudes)
        kets = amplitudes / np.sqrt(np.where(weights, weights, 1))[..., None]
        return cls.of(kets, weights, weights, signal)

    @classmethod
    def joined(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """All their components, but those that never occur."""
        firsts = np.cumsum([0, *(len(mixture.sizes) for mixture in mixtures)]).tolist()
        numbered = list(zip(firsts, mixtures, strict=False))
        sizes = np.concatenate([mixture.sizes for mixture in mixtures])
        check_size("this source", sum(mixture.low.size for mixture in mixtures) * sizes.max())
        return cls(
            np.hstack([padded(mixture.kets, sizes.max()) for mixture in mixtures]),
            **{name: np.hstack([getattr(m, name) for m in mixtures]) for name in _BY_INTENSITY},
            component=np.concatenate([first + mixture.component for first, mixture in numbered]),
            sizes=sizes,
            **{name: np.concatenate([getattr(m, name) for m in mixtures]) for name in _BY_ROW},
            errors=tuple(
                replace(error, component=first + error.component)
                for first, mixture in numbered
                for error in mixture.errors
            ),
        ).occurring()

    def occurring(self) -> "Mixture":
        occurs = np.bincount(self.component, self.high.any(axis=0), len(self.sizes)) > 0
        if (rows := occurs[self.component]).all():
            return self
        numbers = (occurs.cumsum() - 1).tolist()
        errors = (e for e in self.errors if occurs[e.component])
        return replace(
            self,
            **{name: getattr(self, name)[:, rows] for name in ("kets", *_BY_INTENSITY)},
            **{name: getattr(self, name)[rows] for name in _BY_ROW},
            component=renumbered(self.component[rows]),
            sizes=self.sizes[occurs],
            errors=tuple(replace(error, component=numbers[error.component]) for error in errors),
        )

    @property
    def known(self) -> Array:
        """How many of each component's basis states are orthonormal, and no errors."""
        components = np.array([error.component for error in self.errors], int)
        return np.asarray(self.sizes - np.bincount(components, minlength=len(self.sizes)))

    @property
    def starts(self) -> Array:
        """Where each component begins among all the basis states."""
        return np.asarray(self.sizes.cumsum() - self.sizes)

    def by_signal(self, values: Array) -> Array:
        """The sums over each signal's rows, of values by intensity and row."""
        sums = np.zeros((len(values), self.signal.max() + 1))
        np.add.at(sums.T, self.signal, values.T)
        return sums

    def extended(self, rows: Array) -> tuple["Mixture", Array]:
        """With one more basis state in the component of each of these rows, and those states."""
        components = self.component[rows]
        states = self.sizes[components] + ranks(components, np.arange(len(rows)))
        sizes = self.sizes + np.bincount(components, minlength=len(self.sizes))
        check_size("this source with its tolerances", self.low.size * sizes.max())
        return replace(self, kets=padded(self.kets, sizes.max()), sizes=sizes), states


def weights_of(amplitudes: Array) -> Array:
    return np.asarray((np.abs(amplitudes) ** 2).sum(axis=-1))


def padded(kets: Array, size: int) -> Array:
    longer = np.zeros((*kets.shape[:-1], size), kets.dtype)
    longer[..., : kets.shape[-1]] = kets[..., :size]
    return longer


def tag(mixture: Mixture) -> Mixture:
    """Tell Eve each row's signal, though not its intensity. The mixture has no errors yet.

    Lemma. She can ignore what she is told, so every real attack is one on the tagged source. The
    key reads the signal, so it does not need the coherence between signals that the tag removes.
    """
    kets, sizes = mixture.kets, np.ones(len(mixture.signal), int)
    if kets.shape[2] > 1:
        check_size("this source", products=5 * STEP * mixture.low.size)
        norms = np.sqrt(mixture.high)[..., None]
        spans = [linalg.in_own_span(row) for row in (norms * kets).swapaxes(0, 1)]
        sizes = np.array([span.shape[1] for span in spans])
        kets = np.stack([padded(span, sizes.max()) for span in spans], 1) / np.where(
            norms, norms, 1
        )
    rows = np.arange(len(sizes))
    return replace(mixture, kets=kets, component=rows, sizes=sizes, tagged=rows >= 0)


def truncate(
    kept: Sequence[Mixture], low: Array, high: Array, signal: Array | None = None
) -> Mixture:
    """These components, and whatever else a pulse holds, with weights by intensity and register.

    Lemma. Eve is told both signal and intensity of the rest, so she can prepare it herself,
    whatever it is. It gives no key, and a mixture has at least the entropy of its other components.
    """
    count, registers = low.shape
    intensity, register = np.divmod(np.arange(low.size), registers)
    at_intensity = np.arange(count)[:, None] == intensity
    low, high = at_intensity * low[:, register], at_intensity * high[:, register]
    rest = tag(Mixture.of(np.ones(1), low, high, register))
    rest = replace(
        rest, keyed=register < 0, signal=register if signal is None else signal[register]
    )
    return Mixture.joined([*kept, rest])


def tilt(mixture: Mixture, angle: float, spans: dict[int, Array]) -> Mixture:
    """Each row of `spans` may turn by this angle, alike at each intensity, towards that span.

    Lemma. The real ket is (ψ + tan(angle)·e)/norm for an e ⊥ ψ in the span, with ‖e‖ ≤ 1. The norm
    lies between 1 and 1/cos(angle), and is counted as an uncertainty of the weight.
    """
    rows = np.array([row for row in spans if mixture.high[:, row].any()], int)
    wider, states = mixture.extended(rows)
    wider.kets[:, rows, states] = math.tan(angle)
    low, components = mixture.low.copy(), mixture.component[rows]
    low[:, rows] *= math.cos(angle) ** 2
    errors = (
        Error(component, state, mixture.kets[0, row], within=spans[row])
        for row, component, state in zip(rows.tolist(), components, states, strict=True)
    )
    reach = mixture.reach / np.where(np.isin(mixture.component, components), math.cos(angle), 1)
    return replace(wider, low=low, reach=reach, errors=(*mixture.errors, *errors))


def blur(mixture: Mixture, angles: Array, *, shared: bool = False) -> Mixture:
    """Each ket [i, r] may be off by its angle, in any direction; `shared` by all intensities.

    Lemma. At exactly that angle, the real ket is cos·ψ + sin·‖ψ‖·e for a unit vector e ⊥ ψ. One
    that is nearer is at that angle once Eve gets a further system beside it, which she can discard.
    """
    erring = (angles > 0) & (mixture.high > 0)
    if shared:
        erring = np.array([erring.any(axis=0)])
    first, rows = np.nonzero(erring)
    intensities = np.arange(len(angles))[:, None] if shared else first
    wider, states = mixture.extended(rows)
    wider.kets[intensities, rows] *= np.cos(angles[intensities, rows])[..., None]
    wider.kets[intensities, rows, states] = mixture.reach[rows] * np.sin(angles[intensities, rows])
    errors = map(Error, mixture.component[rows], states, mixture.kets[first, rows])
    return replace(wider, errors=(*mixture.errors, *errors))


def leak(mixture: Mixture, angles: Array) -> Mixture:
    """Each whole pulse [intensity, signal] may be off by a further angle, arccos √fidelity.

    Lemma. That angle is a metric (the Bures angle), so the two add.
    """
    return replace(
        mixture, leakage=np.minimum(mixture.leakage + angles[:, mixture.signal], math.pi / 2)
    )
