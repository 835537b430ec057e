"""A link whose loss changes, as in a satellite's pass: its rows are simulated and pooled."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from qkdrate.data.counts.numbers import MAX_TOTAL
from qkdrate.data.counts.profile import Losses, read_losses
from qkdrate.errors import InputError
from qkdrate.language.place import Place, listing, shorten
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import Value, as_integer, as_real, as_within
from qkdrate.protocol.devices.link import Link, Simulated, simulate_link
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.document.clock import read_rounds
from qkdrate.protocol.document.sidefiles import SideFiles

MAX_LOSSES = 5000


@dataclass(frozen=True, eq=False)
class Profile:
    """`rows` counts those that are kept, by the loss that they add to each arm.

    `rounds` are the signals in them, if the file says, and `total` counts the others too.
    """

    place: Place
    rows: Counter[tuple[float, ...]]
    total: int
    rounds: int | None
    note: str
    #: The unbroken runs of rows that are kept.
    stretches: int

    @property
    def share(self) -> float:
        return self.rows.total() / self.total


def profiles_in(document: Section) -> Iterator[Section]:
    link = document.get("link", {})
    return (arm["profile"] for arm in (link, *link.get("arms", {}).values()) if "profile" in arm)


def read_profile(link: Link, scope: Scope, files: SideFiles) -> Profile | None:
    """Where two arms have profiles, rows of the same number belong to the same time."""
    if not (stated := [arm.profile for arm in link.arms if arm.profile is not None]):
        return None
    read = [_losses(section, files) for section in stated]
    if len({len(losses.decibels) for losses in read}) > 1:
        sizes = " and ".join(f"{len(losses.decibels):,}" for losses in read)
        raise stated[1].place.error(
            f"the two profiles have {sizes} rows. Give both a row for each of the same times."
        )
    total, limits = len(read[0].decibels), [_limit(section, scope) for section in stated]
    rows: Counter[tuple[float, ...]] = Counter()
    stretches, was_kept = 0, False
    for row in zip(*(losses.decibels for losses in read), strict=True):
        if is_kept := all(loss <= limit for loss, limit in zip(row, limits, strict=True)):
            own = iter(row)
            rows[tuple(0 if arm.profile is None else next(own) for arm in link.arms)] += 1
        stretches, was_kept = stretches + (is_kept and not was_kept), is_kept
    if not rows:
        least = " and ".join(f"{min(losses.decibels):g}" for losses in read)
        raise stated[0].place.error(f"max_loss_db leaves no row. The least loss is {least} dB.")
    if len(rows) > MAX_LOSSES:
        raise stated[0].place.error(
            f"this has {len(rows):,} different losses, and the limit is {MAX_LOSSES:,}. "
            "Round them to 0.1 dB, or use fewer rows."
        )
    kept, each = rows.total(), _rounds_in_a_row(stated, scope)
    if each is not None and each * kept > MAX_TOTAL:
        raise stated[0].place.error(
            f"these rows hold more than {MAX_TOTAL:.0e} signals, the limit."
        )
    return Profile(
        stated[0].place, rows, total, each and each * kept, _note(stated, read), stretches
    )


def simulate_profile(link: Link, profile: Profile, space: Space) -> Simulated:
    """Outcomes and moments are linear in the light, so those of the block are their averages."""
    sums: dict[str, Any] = {}
    # The brightest row comes first, and its notes stand for all.
    for losses in sorted(profile.rows, key=sum):
        arms = tuple(
            replace(arm, transmittance=arm.transmittance * 10 ** (-loss / 10))
            for arm, loss in zip(link.arms, losses, strict=True)
        )
        row, weight = (
            simulate_link(replace(link, arms=arms), space),
            profile.rows[losses] / profile.rows.total(),
        )
        if row.pairs is not None:
            sums["pairs"] = sums.get("pairs", 0) + (weight := weight * row.pairs)
        sums.setdefault("notes", (*row.notes, profile.note))
        for name in ("outcomes", "moments", "crowded", "dropped"):
            if (value := getattr(row, name)) is not None:
                sums[name] = sums.get(name, 0) + weight * value
    if "pairs" in sums:
        sums["outcomes"] /= sums["pairs"]
    return Simulated(**sums)


def _note(stated: list[Section], read: list[Losses]) -> str:
    note = "The profile's rows are pooled, each with as many signals."
    if any("max_loss_db" in section for section in stated):
        note += " Rates are per signal in the rows that are kept."
    used = {section["loss_db"].text.casefold() for section in stated}
    if other := {h: None for losses in read for h in losses.other if h.casefold() not in used}:
        note += f" These columns are not used: {listing(map(shorten, other))}."
    return " ".join([note, *dict.fromkeys(text for losses in read for text in losses.notes)])


def _losses(section: Section, files: SideFiles) -> Losses:
    name, sheet = section["file"].text, section.get("sheet")
    return read_losses(
        files.texts[name], files.shown(name), section["loss_db"].text, sheet and sheet.text
    )


def _limit(section: Section, scope: Scope) -> float:
    if "max_loss_db" not in section:
        return math.inf
    return float(scope.read(section["max_loss_db"], lambda value: as_within(value, 0, math.inf)))


def _rounds_in_a_row(stated: list[Section], scope: Scope) -> int | None:
    found = {
        read_rounds(section["rounds"], scope, _rounds) for section in stated if "rounds" in section
    }
    if len(found) > 1:
        raise stated[1].places["rounds"].error("both arms carry the same rounds. Keep one.")
    return found.pop() if found else None


def _rounds(value: Value) -> int:
    if not 1 <= as_real(value) <= MAX_TOTAL:
        raise InputError("this counts the signals in each row, so it is a whole number from 1 up.")
    return as_integer(value)
