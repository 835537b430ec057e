"""What a result rests on, as values that results, certificates and reports share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

State = Literal["checked", "assumed"]


@dataclass(frozen=True)
class Premise:
    """One thing that must be true for a result to hold.

    `id` is for programs. That of a device starts with its system's name, as in `B.calibration`.
    """

    id: str
    text: str
    state: State = "assumed"


DEVICES = Premise(
    "devices",
    "The sources and receivers are as the protocol file describes them, within any tolerances "
    "that it states, and have no memory from one round to the next.",
)
#: Devices with memory have this text in that premise, followed by what they remember.
BUT_FOR_MEMORY = f"{DEVICES.text[:-1]}, but for this: "
NOMINAL = Premise(
    "tolerances.nominal",
    "The statistics are simulated with the nominal devices, so this result holds for the devices "
    "within the limits that show the nominal statistics. Others within the limits show other "
    "statistics, and may get less key: --explain looks for the worst.",
)


def premises_of(records: Iterable[Mapping[str, Any]]) -> tuple[Premise, ...]:
    """From their form in JSON. A state that is not known counts as assumed."""
    return tuple(
        Premise(str(r["id"]), str(r["text"]), "checked" if r["state"] == "checked" else "assumed")
        for r in records
    )
