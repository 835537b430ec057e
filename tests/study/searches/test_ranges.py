import math

import numpy as np
import pytest

from qkdrate.errors import InputError
from qkdrate.protocol.compiled import Parameter
from qkdrate.study.searches.ranges import Interval, read_ranges

DECLARED = {
    parameter.name: parameter
    for parameter in [
        Parameter("Q", 0.05, (0, 0.1), 3),
        Parameter("d", 2, values=(2, 3, 5)),
        Parameter("t", 0.5, (1e-3, 1), 4, "log"),
        Parameter("both", 1, (0, 2), 3, values=(7, 8)),
        Parameter("f", 1),
    ]
}


def read(specification, search=False):
    return read_ranges(specification, DECLARED, "file.yaml", search=search)


@pytest.mark.parametrize(
    ("specification", "points"),
    [
        ("Q", [0, 0.05, 0.1]),
        ("Q=0:1", [0, 0.5, 1]),
        ("Q=-0.1:0.2:4", [-0.1, 0, 0.1, 0.2]),
        ("Q=0.3:0:4", [0.3, 0.2, 0.1, 0]),
        ("Q = 0 : pi : 2", [0, math.pi]),
        ("Q=1e-4:1e-2:3:log", [1e-4, 1e-3, 1e-2]),
        ("Q=max(1, 2),5%", [2, 0.05]),
        ("Q=0,0.5", [0, 0.5]),
        ("Q=0.25", [0.25]),
        ("t", [1e-3, 1e-2, 0.1, 1]),
        ("t=0:3:linear", [0, 1, 2, 3]),
        ("d", [2, 3, 5]),
        ("d=2,3", [2, 3]),
        ("both", [7, 8]),
        ({"Q": np.array([0.5, 0.25])}, [0.5, 0.25]),
        ({"Q": "0:1:2"}, [0, 1]),
    ],
)
def test_the_points_are_the_numbers_a_person_would_type(specification, points):
    assert list(*read(specification)) == points


def test_a_search_takes_ends_and_prefers_the_declared_range():
    assert read({"both": None, "f": (1, 2)}, search=True) == (
        Interval("both", 0, 2, 3),
        Interval("f", 1, 2, 21),
    )


@pytest.mark.parametrize(
    ("specification", "cause"),
    [
        ("Q=0,05", "decimal comma"),
        ("Q=0,5", "decimal comma"),
        ("Q=1,5e-3", "decimal comma"),
        ("Q=0,1,0,2", "decimal comma"),
        ("Q=0:0,1:5", "decimal comma"),
        ("f=1,05", "decimal comma"),
        ("bth", "Did you mean both"),
        ("f", "has no range"),
        ("Q=", "missing"),
        ("Q=0:", "missing"),
        ("Q=1:1", "two different"),
        ("Q=0:1:0.1", "counts the points"),
        ("Q=0:1:1", "counts the points"),
        ("Q=0:1:2:3", "not a range"),
        ("Q=0:1:10^12", "limit is 1,000,000"),
        ("Q=0:nonsense", "nonsense"),
        ("t=0:1", "log scale"),
        (["Q", "Q=0:1"], "twice"),
        ({"Q": []}, "at least one"),
        ({"Q": [math.nan]}, "finite"),
        ({"Q": 0.1}, "list of real numbers"),
    ],
)
def test_a_doubtful_range_is_refused(specification, cause):
    with pytest.raises(InputError, match=cause):
        read(specification)
