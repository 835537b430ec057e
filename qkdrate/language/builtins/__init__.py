"""The names that every expression knows. A function's parameters are its documented ones."""

import math

import numpy as np

from qkdrate.language.builtins import channels, kets, lists, operators
from qkdrate.language.matrix_functions import SCALAR_FUNCTIONS, extended
from qkdrate.language.values import Function, Value
from qkdrate.quantum import states

_HALF = math.sqrt(0.5)
_CONSTANTS = {
    "pi": math.pi,
    "π": math.pi,
    "true": True,
    "false": False,
    "zero": states.ket(0, 2),
    "one": states.ket(1, 2),
    "plus": np.array([_HALF, _HALF]),
    "minus": np.array([_HALF, -_HALF]),
    "plus_i": np.array([_HALF, 1j * _HALF]),
    "minus_i": np.array([_HALF, -1j * _HALF]),
    "X": states.X,
    "Y": states.Y,
    "Z": states.Z,
}
_FUNCTIONS = (
    {name: extended(name, function) for name, function in SCALAR_FUNCTIONS.items()}
    | lists.FUNCTIONS
    | kets.FUNCTIONS
    | operators.FUNCTIONS
    | channels.FUNCTIONS
)

BUILTINS: dict[str, Value] = _CONSTANTS | {
    name: Function(name, call) for name, call in _FUNCTIONS.items()
}
