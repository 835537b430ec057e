"""How a protocol's receiver labels samples."""

from qkdrate.data.samples.binning import Binning
from qkdrate.data.samples.moments import Receiver
from qkdrate.language.values import as_real
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.evidence.columns import columns_of
from qkdrate.protocol.point import Point


def binning_at(point: Point) -> Binning:
    space, document = point.space, point.document
    *others, system = sorted(space.systems, key=lambda s: s.kind == "heterodyne")
    if not (system.kind == "heterodyne" and len(others) == 1 and others[0].labels):
        raise document.places["systems"].error(
            "samples are binned for two systems: a sender with labels, and a receiver with "
            "heterodyne detection."
        )
    sender, amplitudes = others[0], None
    if (source := sender.source) and source.amplitudes is not None:
        is_plain = source.amplitudes.shape[2] == 1 and set(source.phases) == {1}
        amplitudes = source.amplitudes.ravel() if is_plain else None
    test = document.get("finite", {}).get("test")
    assert isinstance(system.receiver, QuadratureReceiver)
    optics = system.receiver.optics
    return Binning(
        (*columns_of(space, []).settings, (sender.name, sender.labels, ())),
        amplitudes,
        system.name,
        Receiver(
            system.labels,
            optics.labels_of,
            optics.efficiency,
            optics.electronic_noise,
            optics.range,
        ),
        test is not None and point.scope.read(test, as_real) > 0,
    )
