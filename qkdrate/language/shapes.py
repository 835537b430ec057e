"""Declared shapes of YAML. Each one both reads a node and gives its own JSON Schema."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from qkdrate.language.formula import Formula
from qkdrate.language.nodes import Mapping, Node, Scalar, Sequence
from qkdrate.language.place import Place, listing, unknown

Json = dict[str, Any]

_SCALARS = ["string", "number", "boolean"]


@dataclass(frozen=True)
class Word:
    """Text as it was typed."""

    text: str
    place: Place


class Section(dict[str, Any]):
    """A mapping that has been read, with its own place and that of each key."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Place] = {}


class Items(list[Any]):
    def __init__(self, items: list[Any], place: Place) -> None:
        super().__init__(items)
        self.place = place


class Shape(Protocol):
    def read(self, node: Node, place: Place) -> Any: ...

    def schema(self) -> Json: ...


def formulas(value: Any) -> Iterator[Formula]:
    """Every formula within something that was read."""
    if isinstance(value, Formula):
        yield value
    elif isinstance(value, dict | list):
        for part in value.values() if isinstance(value, dict) else value:
            yield from formulas(part)


@dataclass(frozen=True)
class Expression:
    """An expression, or one of `words`."""

    words: tuple[str, ...] = ()

    def read(self, node: Node, place: Place) -> Formula | Word:
        if isinstance(node, Scalar) and node.text in self.words:
            return Word(node.text, place)
        return Formula.of_node(node, place)

    def schema(self) -> Json:
        return {"type": [*_SCALARS, "array"]}


@dataclass(frozen=True)
class Text:
    choices: tuple[str, ...] = ()
    may_be_empty: bool = False

    def read(self, node: Node, place: Place) -> Word:
        if not isinstance(node, Scalar):
            raise place.error("text is needed here. If it has brackets or colons, quote it.")
        if not node.text and not self.may_be_empty:
            raise place.error("the value is missing.")
        if self.choices and node.text not in self.choices:
            raise place.error(unknown("choice", node.text, self.choices))
        return Word(node.text, place)

    def schema(self) -> Json:
        if self.choices:
            return {"enum": list(self.choices)}
        return {"type": _SCALARS + ["null"] * self.may_be_empty}


@dataclass(frozen=True)
class ListOf:
    item: Shape
    may_be_empty: bool = False

    def read(self, node: Node, place: Place) -> Items:
        if not isinstance(node, Sequence):
            raise place.error("a list is needed here. Start each item with a dash, or use [a, b].")
        if not node.items and not self.may_be_empty:
            raise place.error("the list is empty.")
        items = [self.item.read(n, place.item(i, n.line)) for i, n in enumerate(node.items)]
        return Items(items, place)

    def schema(self) -> Json:
        return {"type": "array", "items": self.item.schema(), "minItems": 1 - self.may_be_empty}


def _entries(node: Node, place: Place) -> dict[str, tuple[int, Node]]:
    if isinstance(node, Mapping):
        return node.entries
    if isinstance(node, Scalar) and not node.text:
        raise place.error("this is empty. Indent its entries below it, or remove it.")
    raise place.error(
        "lines of the form 'key: value' are needed here, with a space after the colon."
    )


@dataclass(frozen=True)
class Table:
    """A mapping whose keys the user chooses."""

    value: Shape
    may_be_empty: bool = False

    def read(self, node: Node, place: Place) -> Section:
        section = Section(place)
        for name, (line, value) in _entries(node, place).items():
            section.places[name] = place.key(name, line)
            section[name] = self.value.read(value, section.places[name])
        if not section and not self.may_be_empty:
            raise place.error("this needs at least one entry.")
        return section

    def schema(self) -> Json:
        least = 1 - self.may_be_empty
        return {
            "type": "object",
            "additionalProperties": self.value.schema(),
            "minProperties": least,
        }


@dataclass(frozen=True)
class Key:
    """One key of a record. It cannot be used without any of `needs`, nor beside `excludes`."""

    shape: Shape
    meaning: str
    required: bool = False
    needs: tuple[str, ...] = ()
    excludes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Record:
    """A mapping with known keys. It has exactly one of `one_of`, and at least one of `any_of`."""

    keys: dict[str, Key]
    one_of: tuple[str, ...] = ()
    any_of: tuple[str, ...] = ()

    def read(self, node: Node, place: Place) -> Section:
        entries = _entries(node, place)
        for name, (line, _) in entries.items():
            if name not in self.keys:
                raise Place(place.file, line, place.path).error(unknown("key", name, self.keys))
        section = Section(place)
        for name, (line, value) in entries.items():
            section.places[name] = place.key(name, line)
            section[name] = self.keys[name].shape.read(value, section.places[name])
        self._check_combination(section)
        return section

    def _check_combination(self, section: Section) -> None:
        for name, place in section.places.items():
            key = self.keys[name]
            rivals = key.excludes + (self.one_of if name in self.one_of else ())
            if clash := [rival for rival in rivals if rival in section and rival != name]:
                raise place.error(f"this cannot be used together with '{clash[0]}'. Keep one.")
            if key.needs and not section.keys() & key.needs:
                partners = " or ".join(f"'{partner}'" for partner in key.needs)
                raise place.error(f"this needs {partners} beside it.")
        for name, key in self.keys.items():
            if key.required and name not in section:
                raise section.place.error(f"the key '{name}' is missing. {key.meaning}")
        for group in (self.one_of, self.any_of):
            if group and not section.keys() & group:
                raise section.place.error(f"one of these keys is needed: {listing(group)}.")

    def schema(self) -> Json:
        def present(names: tuple[str, ...]) -> list[Json]:
            return [{"required": [name]} for name in names]

        rules = {
            name: ({"anyOf": present(key.needs)} if key.needs else {})
            | ({"not": {"anyOf": present(key.excludes)}} if key.excludes else {})
            for name, key in self.keys.items()
            if key.needs or key.excludes
        }
        parts = {
            "type": "object",
            "properties": {
                name: {"description": key.meaning} | key.shape.schema()
                for name, key in self.keys.items()
            },
            "required": [name for name, key in self.keys.items() if key.required],
            "dependencies": rules,
            "oneOf": present(self.one_of),
            "anyOf": present(self.any_of),
        }
        return {name: part for name, part in parts.items() if part} | {
            "additionalProperties": False
        }


@dataclass(frozen=True)
class Either:
    """A shape for each kind of node that is allowed; the first also words the error for others."""

    shapes: dict[type, Shape]

    def read(self, node: Node, place: Place) -> Any:
        return self.shapes.get(type(node), next(iter(self.shapes.values()))).read(node, place)

    def schema(self) -> Json:
        kinds = {Scalar: _SCALARS, Sequence: "array", Mapping: "object"}
        options = [shape.schema() | {"type": kinds[kind]} for kind, shape in self.shapes.items()]
        return {"anyOf": options}
