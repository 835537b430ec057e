"""The shapes that keys of every section have."""

from qkdrate.language.nodes import Mapping, Scalar, Sequence
from qkdrate.language.shapes import (
    Either,
    Expression,
    Shape,
    Table,
)

VALUE = Expression()


def value_or(shape: Shape) -> Either:
    return Either({Scalar: VALUE, Sequence: VALUE, Mapping: shape})


LABELLED = value_or(Table(VALUE))
