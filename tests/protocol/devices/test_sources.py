"""Photon statistics, an intensity for each signal, and side channels."""

import math

import numpy as np
import pytest

from qkdrate.errors import InputError
from tests.closed_forms import h

SIGNALS = "{H: zero, V: one, D: plus, A: minus}"
DECOYS = f"coherent: {SIGNALS}, intensities: {{signal: 0.5, decoy: 0.1, vacuum: 0}}"
SOURCES = [
    f"signals: {SIGNALS}",
    f"signals: {SIGNALS}, photon_numbers: [0.5, 0.499, 0.001]",
    f"{DECOYS}, phases: continuous",
    f"{DECOYS}, phases: 8, tagged_from: 2",
]


def protocol(source, evidence="link: {loss_db: 3, misalignment: 1%}"):
    return (
        f"systems:\n  A: {{{source}}}\n"
        "  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}]}\n"
        f"{evidence}\nsifting: [{{A: [H, V], B: [H, V]}}]\nkey: A\n"
    )


def test_a_quantum_dot_has_the_rate_of_tagged_signals(rate, edited):
    gain = 0.491 * 0.1 + 0.0045 * 0.19
    share = 1 - 0.0045 / gain
    expected = gain / 4 * (share * (1 - h(0.01 / share)) - h(0.01))
    assert rate(edited("bb84_quantum_dot")) == pytest.approx(expected, rel=1e-6)


def test_poisson_photon_numbers_are_a_laser(rate):
    numbers = [math.exp(-0.05) * 0.05**n / math.factorial(n) for n in range(9)]
    laser = f"coherent: {SIGNALS}, intensities: {{signal: 0.05}}, phases: continuous"
    found = rate(protocol(f"signals: {SIGNALS}, photon_numbers: {numbers}"))
    assert found == pytest.approx(rate(protocol(laser)), rel=1e-6)


def test_each_signal_may_have_its_own_intensity(read, rate):
    def lasers(strong):
        means = f"{{H: 0.5, V: {strong}, D: 0.5, A: 0.5}}"
        return protocol(SOURCES[2].replace("0.5", means))

    assert rate(lasers(0.5)) == pytest.approx(rate(protocol(SOURCES[2])), rel=1e-9)
    gains = -np.expm1(-(10**-0.3) * np.array([0.5, 0.7]))
    assert read(lasers(0.7)).compile().pass_probability == pytest.approx(gains.sum() / 8)
    assert "signal = 0.5 to 0.7" in dict(read(lasers(0.7)).describe())["system A"]


@pytest.mark.parametrize("source", SOURCES)
def test_a_side_channel_only_lowers_the_rate(rate, source):
    def leaking(share):
        kets = f"[[sqrt(1 - {share}), *(sqrt({share}) * ket(j, 4))] for j in range(4)]"
        return rate(protocol(f'{source}, side_channel: "{kets}"'))

    sealed, rates = rate(protocol(source)), [leaking(share) for share in (0, 1e-4, 1e-2, 1)]
    assert rates[0] == pytest.approx(sealed, rel=1e-6)
    assert rates[0] > rates[1] > rates[2] > 0 > rates[3]


def test_a_side_channel_is_part_of_the_signal(rate):
    sides = ["bloch(0)", "bloch(0.1)", "bloch(0.1, 1)", "bloch(0.05, 2)"]
    separate = f'signals: {SIGNALS}, side_channel: "[{", ".join(sides)}]"'
    kets = zip("HVDA", ["zero", "one", "plus", "minus"], sides, strict=True)
    joined = ", ".join(f'{label}: "kron({ket}, {side})"' for label, ket, side in kets)
    traced = '"kraus([kron(eye(2), [[1, 0]]), kron(eye(2), [[0, 1]])])", '
    coherence = "constraints:\n  - operator: A(fourier(4)[0]) * B(0)"
    channel = "channel: [{}depolarizing(0.02), loss(0.5)]\n" + coherence
    expected = rate(protocol(f"signals: {{{joined}}}", channel.format(traced)))
    assert rate(protocol(separate, channel.format(""))) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (f"signals: {SIGNALS}, photon_numbers: [0.5, 0.4]", "sum to 0.9, not 1. .*1 minus"),
        (f"signals: {SIGNALS}, photon_numbers: [1.5, -0.5]", "from 0 to 1"),
        (f"coherent: {SIGNALS}, photon_numbers: [0, 1]", "needs 'signals'"),
        (f"signals: {SIGNALS}, side_channel: [zero, one]", "2 kets for 4 signals"),
        (f"signals: {SIGNALS}, side_channel: {{H: zero}}", "the ket of 'V' is missing"),
        (f"coherent: {SIGNALS}, intensities: {{s: {{H: 0.5}}}}", "the value of 'V' is missing"),
        (f"coherent: {SIGNALS}, decoys: {{weak: 0.1}}", "write intensities"),
        ("coherent: {H: 0.1}, decoys: {H: 0.1}", "'H' is taken"),
        ("coherent: {H: 0.1}, decoys: {weak: 0.1}, phases: 4", "cannot be used together"),
    ],
)
def test_a_doubtful_source_is_refused_with_advice(read, source, advice):
    with pytest.raises(InputError, match=advice) as caught:
        read(protocol(source)).compile()
    assert caught.value.line == 2


def test_a_channel_does_not_take_photon_numbers_for_single_photons(read):
    with pytest.raises(InputError, match="photon_numbers take a link or data"):
        read(protocol(SOURCES[1], "channel: loss(0.5)")).compile()
