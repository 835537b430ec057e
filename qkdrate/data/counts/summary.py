"""The detections and errors of each basis and intensity, however a file arranges them."""

from collections.abc import Iterable
from typing import Any

from qkdrate.data.counts.axes import note_line
from qkdrate.data.counts.header import RATES
from qkdrate.data.counts.record import TOTALS, Row
from qkdrate.data.counts.sheet import Line, Sheet
from qkdrate.errors import InputError
from qkdrate.language.place import Place

_PARTS = (
    *(("errors", "detections"), ("detections", "sent"), ("errors", "sent")),
    *(("tested", "detections"), ("tested_errors", "tested"), ("tested_errors", "errors")),
)


class SummaryReader:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet, header = sheet, sheet.header
        self._amounts = [amount for amount in header.amounts if amount.quantity not in TOTALS]
        self._named = [n for n, at in enumerate(header.labels) if at is not None]
        self._keys: dict[tuple[int | None, ...], list[tuple[int, int | None]]] = {}

    def read(self, lines: Iterable[Line], notes: list[str]) -> list[Row]:
        sheet, axes = self._sheet, [self._sheet.header.axes[n] for n in self._named]
        seen: dict[tuple[int, ...], int] = {}
        rows = []
        for line in lines:
            place, labels = Place(sheet.file, line[0]), sheet.labels(line)
            with place:
                note_line(seen, axes, tuple(n for n in labels if n is not None), line[0])
            found: dict[tuple[int, int | None], dict[str, Any]] = {}
            for amount, key in zip(self._amounts, self._keys_at(labels), strict=True):
                if line[1][amount.position]:
                    found.setdefault(key, {})[amount.quantity] = (
                        sheet.rate(line, amount)
                        if amount.quantity in RATES
                        else sheet.count(line, amount, notes)
                    )
            for key, numbers in found.items():
                rows.append(row := Row(place, *key, **numbers))
                try:
                    _check(row, numbers)
                except InputError as error:
                    raise place.error(self._which(row) + error.message) from None
        return rows

    def _keys_at(self, labels: tuple[int | None, ...]) -> list[tuple[int, int | None]]:
        """The setting and the basis of each amount, in a row with these labels."""
        if labels not in self._keys:
            self._keys[labels] = []
            for amount in self._amounts:
                *intensities, basis = (
                    own if titled is None else titled
                    for own, titled in zip(labels, amount.labels, strict=True)
                )
                setting = 0
                for axis, intensity in zip(self._sheet.header.axes, intensities, strict=False):
                    setting = setting * len(axis.labels) + (intensity or 0)
                self._keys[labels].append((setting, basis))
        return self._keys[labels]

    def _which(self, row: Row) -> str:
        """Which of a line's numbers are meant, where it has those of several bases."""
        *settings, bases = self._sheet.header.axes
        if len(self._named) > len(settings):
            return ""
        names, setting = [] if row.basis is None else [bases.labels[row.basis]], row.setting
        for axis in reversed(settings):
            setting, intensity = divmod(setting, len(axis.labels))
            names.insert(0, axis.labels[intensity])
        return f"{' '.join(names)}: " if names else ""


def _check(row: Row, stated: dict[str, Any]) -> None:
    for part, whole in _PARTS:
        if part in stated and whole in stated and stated[part].low > stated[whole].high:
            few, many = stated[part].value, stated[whole].value
            raise InputError(f"there are more {part} ({few:,}) than {whole} ({many:,}).")
    if row.error_rate is None:
        return
    if row.detections is None and row.gain is None:
        raise InputError("an error rate needs detections or a gain beside it.")
    if row.errors is not None and row.detections is not None and row.detections.value:
        # Error counts are often worked out from the rate, and rounded.
        low, high = row.error_rate[0] * row.detections.low, row.error_rate[1] * row.detections.high
        if row.errors.high < low - 1 or row.errors.low > high + 1:
            raise InputError(
                f"the counts give an error rate of {row.errors.value / row.detections.value:.4%}, "
                "which is not the one stated. Correct one, or leave it out."
            )
