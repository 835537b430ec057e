"""A file of counts as a block of rounds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import NO_OUTCOME
from qkdrate.protocol.evidence.columns import read_data
from qkdrate.protocol.evidence.counts.sheet import has_column
from qkdrate.protocol.evidence.counts.summary import SummaryRow
from qkdrate.protocol.finite.ledger import REVEALED, SECRET, Block, Ledger
from qkdrate.protocol.key.costs import ROUND_UP


@dataclass(frozen=True, eq=False)
class Counted:
    """A number of a summary. `cells` is a layered mask of the rounds that it counts."""

    name: str
    cells: Array
    count: int


def read_block(
    ledger: Ledger, data: bytes, file: str, rounds: int | None, planned: int | None = None
) -> Block:
    """A summary needs the number of `rounds`, unless it shows them, or else has the `planned`."""
    silent = _without_coincidence(ledger)
    found, notes = read_data(data, file, ledger.columns, may_pool=silent is not None)
    if isinstance(found, list):
        rounds = rounds or _rounds_sent(ledger, found)
    if rounds is None and (isinstance(found, list) or found.ravel()[silent or 0] < 0):
        if (rounds := planned) is None:
            raise InputError(
                "a key length needs the exact number of signals sent. Give it as rounds.", file
            )
        notes += (f"{file} is taken to have the {planned:,} rounds that were planned.",)
    if isinstance(found, list):
        return replace(
            _from_summary(ledger, found, rounds or 0, file), notes=notes, kind="estimate"
        )
    counts = np.maximum(found, 0).reshape(ledger.classes.shape[1:])
    if found.ravel()[silent or 0] < 0:
        counts[0, silent] = max((rounds or 0) - counts.sum(), 0)
    if rounds is not None and abs(rounds - counts.sum()) > 1e-15 * rounds:
        raise InputError(f"the table holds {int(counts.sum()):,} rounds, not {rounds:,}.", file)
    secret = counts * (ledger.classes[SECRET] >= 0)
    if ledger.tested.any():
        secret -= _tested(ledger, data, file, counts, silent is not None)
    block = ledger.block(np.stack([counts - secret, secret]), int(counts.sum()))
    return replace(block, notes=notes, kind="estimate")


def _without_coincidence(ledger: Ledger) -> int | None:
    """The outcome in which neither of two systems clicks, if all with one click share its class."""
    labels = [labels for _, labels, _ in ledger.columns.systems]
    if ledger.columns.settings or len(labels) != 2 or not all(NO_OUTCOME in own for own in labels):
        return None
    first, second = (own.index(NO_OUTCOME) for own in labels)
    classes = ledger.classes.reshape(2, len(labels[0]), -1)
    alike = all(
        (classes[:, first, second] == line.T).all()
        for line in (classes[:, first], classes[:, :, second])
    )
    return first * len(labels[1]) + second if alike and classes[SECRET, first, second] < 0 else None


def _tested(ledger: Ledger, data: bytes, file: str, counts: Array, may_pool: bool) -> Array:
    if not has_column(data, file, "tested"):
        raise InputError(
            "the protocol reveals some sifted rounds as a test. Add a column named tested, with "
            "how many of each row's rounds were revealed.",
            file,
        )
    tested = np.asarray(read_data(data, file, ledger.columns, "tested", may_pool)[0]).reshape(
        counts.shape
    )
    if (tested > counts).any():
        raise InputError("a row has more tested rounds than its count.", file)
    return np.asarray(tested * ledger.tested)


def _setting(ledger: Ledger, row: SummaryRow) -> int:
    sizes = [len(labels) for _, labels, _ in ledger.columns.settings]
    return int(np.ravel_multi_index((0, *row.intensities), (1, *sizes)))


def _rounds_sent(ledger: Ledger, rows: list[SummaryRow]) -> int | None:
    """The sum of `sent`, if the rows count every signal exactly once."""
    times = np.zeros(ledger.classes.shape[1:], int)
    for row in rows:
        times[_setting(ledger, row)] += ledger.sent[row.basis] * (row.sent is not None)
    return sum(row.sent or 0 for row in rows) if (times == 1).all() else None


def counted(ledger: Ledger, rows: list[SummaryRow]) -> list[Counted]:
    """What a summary's rows count."""
    found = []
    for row in rows:
        for rate, count in (("gain", "detections"), ("error_rate", "errors")):
            if getattr(row, rate) is not None and getattr(row, count) is None:
                raise row.place.error(
                    f"a key length rests on counts, not on typed rates. Give the {count}, or ask "
                    "for the rate with --asymptotic."
                )
        setting = _setting(ledger, row)
        for name, cells in basis_cells(ledger, setting, row.basis).items():
            if (number := getattr(row, name)) is not None:
                found.append(Counted(name, cells, number))
            elif name == "tested" and cells.any():
                raise row.place.error(
                    "the protocol reveals some of these rounds as a test. Add columns named "
                    "tested and tested_errors, for those of the detections and errors."
                )
    return found


def basis_cells(ledger: Ledger, setting: int, basis: int) -> dict[str, Array]:
    """For each column of a summary's row, a layered mask of the rounds that it counts."""
    masks = {}
    for name, part, marks in (
        ("detections", "tested", ledger.detections),
        ("errors", "tested_errors", ledger.errors),
    ):
        masks[name], masks[part] = np.zeros((2, *ledger.classes.shape), bool)
        masks[name][:, setting] = marks[basis] & (ledger.classes[:, setting] >= 0)
        masks[part][REVEALED] = masks[name][REVEALED] & ledger.tested
    return masks


def _from_summary(ledger: Ledger, rows: list[SummaryRow], rounds: int, file: str) -> Block:
    known = [Counted("rounds", ledger.classes >= 0, rounds), *counted(ledger, rows)]
    known = [number for number in known if number.cells.any()]
    kept, raw, leak = _key_rounds(ledger, rows, file)
    # Each class must be a sum and difference of what was counted.
    possible = ledger.classes >= 0
    sets = np.array([number.cells[possible] for number in known], float).T
    wanted = ledger.classes[possible][:, None] == np.arange(len(ledger.names))
    recipes = _whole_combinations(sets, wanted)
    if (open_ := (sets @ recipes != wanted).any(axis=0)).any():
        raise InputError(
            f"these rows do not give the rounds in the class '{ledger.names[open_.argmax()]}'. "
            "They may belong to another plan. A plan for summaries needs statistics: bases, and "
            "the detections and errors of every basis at every intensity.",
            file,
        )
    counts = np.array([number.count for number in known], np.int64) @ recipes
    if (counts < 0).any() or counts.sum() != rounds:
        raise InputError(f"the rows contradict each other, or the {rounds:,} rounds.", file)
    return Block(counts, rounds, kept, raw, leak * ROUND_UP)


def _whole_combinations(sets: Array, wanted: Array) -> Array:
    """Whole coefficients of the columns of `sets` that give those of `wanted`, if any do."""
    basis, independent = np.zeros((len(sets), 0)), []
    for number, column in enumerate(sets.T):
        if (size := np.linalg.norm(left := column - basis @ (column @ basis))) > 1e-6:
            basis = np.column_stack([basis, left / size])
            independent.append(number)
    recipes = np.zeros((sets.shape[1], wanted.shape[1]), np.int64)
    recipes[independent] = np.linalg.lstsq(sets[:, independent], wanted.astype(float))[0].round()
    return recipes


def _key_rounds(ledger: Ledger, rows: list[SummaryRow], file: str) -> tuple[float, float, float]:
    """The secret rounds, their bits, and the cost of correcting them."""
    kept = raw = leak = 0.0
    unpaid = ledger.classes[SECRET] >= 0
    for row in rows:
        setting, entries = _setting(ledger, row), np.flatnonzero(ledger.costed[row.basis])
        if not (own := np.isin(ledger.entry, entries) & unpaid[setting]).any():
            continue
        if row.detections is None or row.errors is None:
            raise row.place.error(
                "these rounds give key, so error correction needs their detections and errors."
            )
        unpaid[setting, own] = False
        secret, errors = row.detections, row.errors
        if ledger.tested[setting, own].any():
            secret, errors = secret - (row.tested or 0), errors - (row.tested_errors or 0)
        if errors > secret:
            raise row.place.error("the untested rounds have more errors than detections.")
        symbols, rate = max(map(ledger.alphabet, entries.tolist())), errors / max(secret, 1)
        kept += secret
        raw += secret * math.log2(symbols)
        leak += secret * ledger.code.cost_of_errors(rate, rate, max(symbols, 2))
    if unpaid.any():
        raise InputError(
            "error correction needs a row for just the outcomes of each entry of sifting, at each "
            "key intensity. Add it, and list them alike under bases.",
            file,
        )
    return kept, raw, leak
