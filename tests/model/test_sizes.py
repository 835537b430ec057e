"""A source that is too large is refused before it is built, and one that fits is not."""

import pytest

import qkdrate

REST = {
    "link": {"loss_db": 3},
    "sifting": [{"A": [0, 1], "B": ["H", "V"]}],
    "key": "A",
}
RECEIVER = {"detectors": [{"H": "zero", "V": "one"}, {"D": "plus", "A": "minus"}]}


@pytest.mark.parametrize(
    ("intensities", "more"),
    [
        (4000, {}),
        (8, {"cutoff": 900, "tagged_from": 900, "tolerances": {"phase_uniformity": 0.9}}),
    ],
)
def test_a_huge_laser_is_refused(intensities, more):
    source = {
        "coherent": "[bloch(0.002 * k) for k in range(16)]",
        "intensities": {f"i{n}": 0.5 - 1e-5 * n for n in range(intensities)},
        "phases": "continuous",
    }
    with pytest.raises(qkdrate.InputError, match="this source"):
        qkdrate.load({"systems": {"A": source | more, "B": RECEIVER}} | REST).problem()


def test_many_plain_signals_compile():
    ket = "normalize(coherent(0.2 * x + 0.2j * y - 1.5 - 1.5j, 24))"
    kets = f"[{ket} for x in range(16) for y in range(16)]"
    protocol = {
        "systems": {"A": {"signals": kets}, "B": 2},
        "key_map": ["B(0)", "B(1)"],
        "constraints": [{"operator": "B(X)", "value": 0.9}],
        "error_correction": {"leak": 0},
    }
    assert qkdrate.load(protocol).problem().dimension <= 2 * 24
