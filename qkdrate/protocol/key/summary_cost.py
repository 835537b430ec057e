"""What correcting a sifted key costs, where only detections and errors by basis are known."""

from qkdrate.protocol.evidence.summary import Reading
from qkdrate.protocol.key.costs import errors_narrow_the_key
from qkdrate.protocol.key.sifting import Sifting


def summary_cost(sifting: Sifting, readings: list[Reading], setting: int) -> tuple[float, float]:
    """The pass probability and the leak, from the dearer end of each interval."""
    passing = leak = 0.0
    for reading in _key_readings(sifting, readings, setting):
        if reading.detections is None or reading.error_rate is None:
            raise reading.row.place.error(
                "these rounds give key, so error correction needs their detections and errors."
            )
        basis, (lowest, highest) = reading.basis, reading.error_rate
        symbols = max(max(entry.shape[sifting.axis] for entry in basis.entries), 2)
        entry, symbol = sifting.layout
        shape, holder = basis.cells.shape, sifting.axis
        lowest *= errors_narrow_the_key(
            basis.errors, shape, entry, symbol[holder], symbols, holder, sifting.public
        )
        passing += (kept := reading.probability(reading.detections[1]))
        leak += kept * sifting.code.cost_of_errors(lowest, highest, symbols)
    return passing, leak


def _key_readings(sifting: Sifting, readings: list[Reading], setting: int) -> list[Reading]:
    """The rows of a summary whose detections are exactly the sifted rounds."""
    found: list[Reading] = []
    for entry in sifting.entries:
        for reading in (reading for reading in readings if reading.setting == setting):
            if sifting.suits(reading.basis, entry):
                found += [reading] * (reading not in found)
                break
        else:
            at = entry.cells.space.setting_name(setting)
            raise entry.place.error(
                "error correction needs the summary's row for just these outcomes"
                f"{at and f' at the intensity {at}'}. Add it, and list them alike under bases."
            )
    return found
