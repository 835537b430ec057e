"""The benchmark's drawn systems keep up with the format."""

import pytest

import qkdrate
from benchmarks.drawn.systems import FORMS, KINDS, protocol_text


@pytest.mark.parametrize("first", range(len(KINDS)), ids=KINDS)
def test_both_forms_of_a_drawn_system_load_and_differ(first, tmp_path):
    for number in range(first, 3 * len(KINDS), len(KINDS)):
        bodies = set()
        for form in FORMS:
            (path := tmp_path / f"{form}.yaml").write_text(text := protocol_text(number, form))
            assert f"system {number}," in qkdrate.load(path).source.name
            bodies.add(text.split("\n", 2)[2])
        assert len(bodies) == 2
