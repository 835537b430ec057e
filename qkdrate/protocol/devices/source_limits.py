"""Which tolerances a source can have, and reading them."""

from dataclasses import replace

import numpy as np

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.model.mixture import Mixture, weights_of
from qkdrate.model.sources import Limits, as_sent, with_leaks
from qkdrate.protocol.devices.sources import MAX_PHOTONS, Source
from qkdrate.protocol.devices.tolerances import SOURCE_KEYS, read_limits, read_single, stated


def with_tolerances(source: Source, entry: Section, scope: Scope) -> Source:
    """Those that are 0 are checked like the others, and then leave the source as it is."""
    found = []
    for key, place in stated(entry, SOURCE_KEYS, "a source"):
        if (reason := _why_not(key, source, entry)) is not None:
            raise place.error(reason)
        if key != "intensities":
            found.append(read_single(entry, key, scope))
            continue
        assert source.amplitudes is not None
        means, names = weights_of(source.amplitudes), list(source.intensities)
        if "pulses" in entry or "decoys" in entry:
            means, names = means.T, list(source.labels)
        found.append(limits := read_limits(entry, key, scope, names, means, 2 * MAX_PHOTONS))
        if not names and limits.high[means == 0].any():
            raise place.error(
                "an empty pulse has no mode for its light. Write its mode under coherent, and its "
                "mean of 0 under intensities."
            )
    return replace(source, tolerances=tuple(own for own in found if not own.is_zero))


def mixture_of(source: Source) -> Mixture:
    """All that the source may send."""
    stated = {tolerance.key: tolerance for tolerance in source.tolerances}
    means = stated.pop("intensities", None)
    ends = None
    if means is not None and source.amplitudes is not None:
        shape = source.amplitudes.shape[:2]
        ends = means.low.reshape(shape), means.high.reshape(shape)
    limits = Limits(ends, **{key: t.value for key, t in stated.items()})
    if (correlations := source.correlations) is None:
        mixture = source.within(limits)
        return (
            with_leaks(as_sent(mixture, source.chances), limits) if source.tolerances else mixture
        )
    nominal = None if source.amplitudes is None else weights_of(source.amplitudes)
    limits, numbers = correlations.widened(limits, nominal), source.photon_numbers
    if nominal is not None:
        mean = (limits.means or (nominal, nominal))[1].max()
    else:
        mean = 1 if numbers is None else numbers @ np.arange(len(numbers))
    mixture = as_sent(source.within(limits), source.chances)
    return correlations.beside_later_pulses(mixture, float(mean), limits.side_channel)


def _why_not(key: str, source: Source, entry: Section) -> str | None:
    if key == "intensities" and source.amplitudes is None:
        return "only coherent signals have intensities. For others, leakage covers any error."
    if key == "angle" and "gram" in entry:
        return "a Gram matrix has no modes to turn in. Write leakage: sin(angle)**2 instead."
    if key in ("angle", "phase_uniformity") and "pulses" in entry:
        return f"{key} cannot be combined with pulses, which have one mode and a uniform phase."
    if key == "phase_uniformity" and not isinstance(entry.get("phases"), Word):
        return "this needs coherent signals with phases: continuous."
    return None
