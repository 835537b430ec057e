"""The best attack found, as `--explain` prints it."""

from collections.abc import Iterator

from qkdrate.report.screen import Column, Screen
from qkdrate.report.text import nearest
from qkdrate.study.attack import Attack

_DIGITS = 4
# Brighter pulses matter so little that the solver leaves their yields open.
_MOST_PHOTONS = 3
_MOST_COLUMNS = 7
_UNSEEN = (
    "This attack limits the plan. It need not cause the real errors in rounds that stay secret, "
    "since the leak pays for those."
)


def attack_tables(attack: Attack, screen: Screen, *, is_finite: bool) -> Iterator[str]:
    if attack.probabilities:
        yield "\n" + screen.paragraph("The outcomes' probabilities in the best attack found:")
        yield "\n" + screen.table(_outcome_columns(attack))
    if rows := [row for row in attack.yields if sum(row.photons) <= _MOST_PHOTONS]:
        rates = {"error rate": [row.error_rate for row in rows]}
        rates |= {f"errors in {name}": [row.bases[name] for row in rows] for name in rows[0].bases}
        columns = [
            Column("photons", [", ".join(map(str, row.photons)) for row in rows]),
            Column("yield", [nearest(row.yield_, _DIGITS) for row in rows]),
            *(Column(name, [nearest(x, _DIGITS) for x in own]) for name, own in rates.items()),
        ]
        yield "\n" + screen.table(columns)
    if is_finite:
        yield "\n" + screen.paragraph(_UNSEEN)


def _outcome_columns(attack: Attack) -> list[Column]:
    """A column for each label of the last system, if there are few."""
    names, values = list(attack.probabilities), list(attack.probabilities.values())
    cells, (system, labels) = [nearest(v, _DIGITS) for v in values], [*attack.labels.items()][-1]
    ends, width = [f", {system}={label}" for label in labels], len(labels)
    rows = ["".join(name.rsplit(ends[n % width], 1)) for n, name in enumerate(names)]
    is_grid = rows == [row for row in rows[::width] for _ in labels]
    if width > _MOST_COLUMNS or not is_grid:
        return [Column("outcome", names, "left"), Column("probability", cells)]
    by_label = (Column(f"{system}={label}", cells[n::width]) for n, label in enumerate(labels))
    return [Column("outcome", rows[::width], "left"), *by_label]
