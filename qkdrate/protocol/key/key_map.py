"""The operator form of a key: `key_map` and `postselect`, alone or under `announcements`."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language import arithmetic
from qkdrate.language.formula import Formula
from qkdrate.language.lifted import Lifted
from qkdrate.language.place import listing
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_array,
    as_items,
    as_matrix,
    as_probability,
    as_projector_or_matrix,
    as_within,
    check_complete,
    check_positive,
    describe,
    is_array,
    is_row,
    kraus_channel,
    spectrum,
)
from qkdrate.model.correction import Code
from qkdrate.model.events import Announcement
from qkdrate.problem import Array
from qkdrate.problem.size import check_size
from qkdrate.problem.tail import Tail
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.document.labelled import read_each
from qkdrate.protocol.document.schema import COSTS
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.key.costs import check_code_only, read_code
from qkdrate.protocol.key.probabilities import AGREEMENT, Probabilities
from qkdrate.quantum import linalg
from qkdrate.quantum.channels import Channel
from qkdrate.quantum.entropy import conditional_entropy
from qkdrate.quantum.linalg import TOLERANCE


@dataclass(frozen=True, eq=False)
class Key:
    """How key is made, per signal sent. `leak` is in bits."""

    announcements: list[Announcement]
    pass_probability: float
    leak: float
    notes: tuple[str, ...] = ()
    #: What a dead time costs.
    tail: Tail | None = None
    error_rate: float | None = None


@dataclass(frozen=True, eq=False)
class _Filter:
    """A post-selection's Kraus operators, and Σ G†G."""

    kraus: Array
    effect: Array


def read_key_maps(
    document: Section, scope: Scope, probabilities: Probabilities, rows: Constraints
) -> Key:
    """A pass probability that the constraints do not fix is added to `rows`."""
    shared = None
    if "announcements" in document:
        shared = document.get("error_correction")
        check_code_only(shared, "each announcement states its own cost.")
    entries = document.get("announcements", [document])
    filters = [
        scope.read_undoubted(entry["postselect"], lambda value: _filter(value, rows.space))
        if "postselect" in entry
        else None
        for entry in entries
    ]
    if len(entries) > 1:
        with entries.place:
            identity = np.eye(rows.space.dimension)
            total = functools.reduce(np.add, (f.effect if f else identity for f in filters))
            _check_at_most_identity(total, "together, ")
    keys = [
        _announcement(entry, kept, scope, probabilities, shared, rows)
        for entry, kept in zip(entries, filters, strict=True)
    ]
    if (passing := math.fsum(key.pass_probability for key in keys)) > 1 + 1e-9:
        raise entries.place.error("the pass probabilities sum to more than 1.")
    announcements = [announcement for key in keys for announcement in key.announcements]
    return Key(announcements, passing, math.fsum(key.leak for key in keys))


def _filter(value: Value, space: Space) -> _Filter:
    if isinstance(value, NUMBER):
        value = space.operator(value)
    if isinstance(value, list) and not is_array(value):
        raise InputError("write kraus([...]) for several Kraus operators.")
    channel = value if isinstance(value, Channel) else kraus_channel(as_matrix(value)[None])
    if channel.kraus is None:
        raise InputError("give this map by its Kraus operators, as kraus([...]).")
    if channel.inputs != space.dimension:
        raise space.misfit(channel.kraus[0])
    _check_at_most_identity(channel.effect, "")
    return _Filter(channel.kraus, channel.effect)


def _check_at_most_identity(effect: Array, scope: str) -> None:
    if (most := spectrum(effect).max()) > 1 + TOLERANCE:
        raise InputError(
            f"{scope}Σ G†G has the eigenvalue {most:.13g}, so some rounds would be kept more than "
            "once. It must be at most 1."
        )


def _announcement(
    entry: Section,
    kept: _Filter | None,
    scope: Scope,
    probabilities: Probabilities,
    shared: Section | None,
    constraints: Constraints,
) -> Key:
    correction, space = entry["error_correction"], constraints.space
    for name in ("efficiency", "beta"):
        if shared and name in correction:
            raise correction.places[name].error("the file already gives one for all entries.")
    code = read_code(shared or correction, scope)
    effects = _povm(entry["key_map"], scope, space, kept)
    with entry["key_map"].place:
        if len(effects) < 2:
            raise InputError("a key needs at least two symbols, as in [A(0), A(1)].")
        dense = [e for e in effects if not isinstance(e, Lifted) or len(e.systems) > 1]
        check_size("the key map", products=len(dense) * effects[0].shape[0] ** 3)
        roots = [space.root(effect) for effect in effects]
        rows, symbols = np.concatenate(roots), np.repeat(range(len(roots)), [*map(len, roots)])
        if kept is not None:
            count = len(kept.kraus) * len(rows)
            check_size("the key map", count * space.dimension, 2 * len(rows) * kept.kraus.size)
        kraus = rows[None] if kept is None else linalg.product(rows, kept.kraus)
        _check_no_tagged_coherence(kraus, symbols, space)
        announcement = Announcement(space.pull_back_rows(kraus), symbols)
    passing = _pass_probability(entry, kept, scope, probabilities, constraints)
    if "guess" in correction:
        table = _guess_table(correction["guess"], effects, kept, scope, space, probabilities)
        leak = code.cost(table[:, None])
    else:
        leak = passing * _stated_cost(correction, code, len(effects), scope)
    return Key([announcement], passing, leak)


def _check_no_tagged_coherence(kraus: Array, key: Array, space: Space) -> None:
    """Tagging helps Eve only if the key does not come from superpositions of the signals."""
    if not any(s.mixture and (s.mixture.tagged & s.mixture.keyed).any() for s in space.systems):
        return
    for symbol in set(key.tolist()):
        rows = kraus[:, key == symbol].reshape(-1, space.dimension)
        if space.tagged_coherence(linalg.product(linalg.dagger(rows), rows)).any():
            raise InputError(
                "this key comes from superpositions of signals that are tagged. "
                "Set the source's tagged_from above its cutoff, or its last photon number."
            )


def _povm(formula: Formula, scope: Scope, space: Space, kept: _Filter | None) -> list[Operator]:
    """A POVM on the output of the post-selection."""
    size = space.dimension if kept is None else kept.kraus.shape[1]

    def effect(value: Value) -> Operator:
        if size == space.dimension:
            operator = space.operator(value, weighted=True)
        elif (operator := as_projector_or_matrix(value, weighted=True)).shape != (size, size):
            raise InputError(
                f"{describe(as_array(value))}, but the post-selection's output has {size} levels. "
                "Build operators on it with kron(...)."
            )
        if not is_row(value):
            check_positive(
                operator.on(operator.systems) if isinstance(operator, Lifted) else operator
            )
        return operator

    effects = read_each(formula, scope, lambda v: as_items(v, "operators"), effect)
    with formula.place:
        total = functools.reduce(arithmetic.add, effects)
        check_complete(total.on(total.systems) if isinstance(total, Lifted) else total)
    return effects


def _pass_probability(
    entry: Section,
    kept: _Filter | None,
    scope: Scope,
    probabilities: Probabilities,
    constraints: Constraints,
) -> float:
    formula = entry.get("pass_probability")
    stated = None if formula is None else scope.read(formula, as_probability)
    derived: float | None = 1.0
    if kept is not None:
        with entry["postselect"].place:
            found = probabilities.of([kept.effect])
        derived = None if found is None else min(float(found[0]), 1.0)
    if stated is None:
        if derived is None:
            raise entry["postselect"].place.error(
                "the constraints do not fix how many rounds pass, which error correction needs. "
                "Add pass_probability, a constraint on G†G, or a state or channel."
            )
        return derived
    place = entry["pass_probability"].place
    if derived is not None and not math.isclose(stated, derived, rel_tol=AGREEMENT, abs_tol=1e-13):
        raise place.error(
            f"this is {stated:.12g}, but the rest of the file fixes it at {derived:.12g}. "
            "Correct it, or leave it out."
        )
    if derived is None and kept is not None:
        with place:
            ends = spectrum(kept.effect)
        if not ends.min() - TOLERANCE <= stated <= ends.max() + TOLERANCE:
            raise place.error(
                f"this is {stated:.12g}, but every state passes with a probability from "
                f"{ends.min():.6g} to {ends.max():.6g}."
            )
        # The leak is paid on this many rounds, so no more may give key.
        with place:
            constraints.add_matrix(place.path, kept.effect, -math.inf, stated * (1 + AGREEMENT))
    return max(stated, derived or 0.0)


def _stated_cost(correction: Section, code: Code, symbols: int, scope: Scope) -> float:
    """In bits per kept round."""
    if "error_rate" in correction:
        rate = scope.read(correction["error_rate"], as_probability)
        return code.cost_of_errors(rate, rate, symbols)
    if "joint" in correction:
        table = scope.read(correction["joint"], lambda value: _joint(value, symbols))
        return code.cost(table[:, None])
    if "leak" in correction:
        if code.beta < 1:
            raise correction.places["leak"].error("beta needs statistics. Give joint or guess.")
        leak = scope.read(correction["leak"], lambda v: as_within(v, 0, 1e6, "the leak"))
        return code.efficiency * leak
    raise correction.place.error(f"state the cost with one of: {listing(COSTS)}.")


def _joint(value: Value, symbols: int) -> Array:
    table = as_matrix(value)
    if len(table) != symbols:
        raise InputError(
            f"the table has {len(table)} rows, but needs one for each of {symbols} key symbols."
        )
    if table.dtype.kind == "c" or table.min() < -4 * linalg.EPSILON:
        raise InputError("the table must hold probabilities, none of them negative or complex.")
    if abs((total := math.fsum(table.flat)) - 1) > TOLERANCE:
        raise InputError(f"the table sums to {total:.13g}, not 1. Give it per kept round.")
    return np.maximum(table, 0) / min(total, 1)


def _guess_table(
    formula: Formula,
    key_effects: list[Operator],
    kept: _Filter | None,
    scope: Scope,
    space: Space,
    probabilities: Probabilities,
) -> Array:
    """The probability, per signal, of each key symbol together with each guess."""
    guesses = _povm(formula, scope, space, kept)
    with formula.place:
        size = key_effects[0].shape[0]
        work = 0 if kept is None else 4 * kept.kraus.size * max(kept.kraus.shape[1:])
        count = len(key_effects) * len(guesses)
        check_size("the joint statistics", count * space.dimension**2 / 4, count * work)
        pairs: list[Operator] = []
        for effect in key_effects:
            for guess in guesses:
                both = as_array(arithmetic.multiply(effect, guess))
                if not linalg.is_hermitian(both):
                    raise InputError(
                        "this does not commute with the key map, so it is not another party's POVM."
                    )
                if kept is not None:
                    both = linalg.pull_back(kept.kraus, both).sum(axis=0)
                pairs.append(both)
        if size == space.dimension:
            _check_other_party(key_effects, guesses, space)
        else:
            _check_independent(
                np.array([as_array(pair).trace().real for pair in pairs]).reshape(
                    len(key_effects), -1
                )
            )
        if (found := probabilities.of(pairs)) is None:
            raise InputError(
                "the constraints do not fix the joint statistics of key and guess. "
                "Add a state or channel, or give error_rate instead."
            )
    return found.reshape(len(key_effects), -1)


def _check_other_party(key_effects: list[Operator], guesses: list[Operator], space: Space) -> None:
    """A guess made on the key's own systems would make error correction free."""
    holders, guessers = (set().union(*map(space.acts_on, ops)) for ops in (key_effects, guesses))
    for position in sorted(holders & guessers):
        if not (system := space.systems[position]).public:
            raise InputError(
                f"this acts on {system.name}, which holds the key. Use the other party's system. "
                "What is made public belongs under announcements."
            )


def _check_independent(table: Array) -> None:
    """The same where the systems cannot be told apart: pure noise must show the guess nothing."""
    table = np.maximum(table, 0)
    alone = conditional_entropy(table.sum(axis=1, keepdims=True))
    if conditional_entropy(table) < (1 - AGREEMENT) * alone:
        raise InputError(
            "this would follow the key even if the parties shared only noise, so it acts on the "
            "system which holds the key. Use the other party's system, or give joint instead."
        )
