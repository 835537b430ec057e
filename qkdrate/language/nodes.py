"""YAML as a tree of text with line numbers. No scalar passes through YAML's own typing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import yaml

from qkdrate.errors import InputError
from qkdrate.language import hints
from qkdrate.language.limits import MAX_EXPANDED_CHARACTERS, MAX_NESTING, MAX_NODES
from qkdrate.language.place import shorten
from qkdrate.language.text import tidy

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


@dataclass(frozen=True)
class Scalar:
    line: int
    text: str
    quoted: bool = False


@dataclass(frozen=True)
class Sequence:
    """`tight[i]` says that item i follows its comma without a space, as in a decimal comma."""

    line: int
    items: tuple["Node", ...]
    tight: tuple[bool, ...]
    flow: bool


@dataclass(frozen=True)
class Mapping:
    """Each entry is the line of its key, and its value."""

    line: int
    entries: dict[str, tuple[int, "Node"]]


Node = Scalar | Sequence | Mapping


def parse_yaml(text: str, file: str) -> Node:
    text = tidy(text, file)
    lines = text.split("\n")
    try:
        return _Builder(yaml.parse(text, _LOADER), file, lines).document()
    except yaml.MarkedYAMLError as error:
        message, line = hints.explain_yaml_error(error, lines)
    except (yaml.YAMLError, UnicodeError, OverflowError) as error:
        message, line = f"this is not valid YAML: {shorten(str(error))}.", 1
    raise InputError(message, file, line)


def without_lines(node: Node) -> Node:
    """With 0 for every line, for a text that the user has never seen."""
    if isinstance(node, Mapping):
        return Mapping(0, {key: (0, without_lines(n)) for key, (_, n) in node.entries.items()})
    if isinstance(node, Sequence):
        return replace(node, line=0, items=tuple(map(without_lines, node.items)))
    return replace(node, line=0)


class _Builder:
    """Builds nodes from the parser's events, so that limits apply while the file is read."""

    def __init__(self, events: Iterator[Any], file: str, lines: list[str]) -> None:
        self._events = events
        self._file = file
        self._lines = lines
        self._anchors: dict[str, tuple[Node, int, int, int]] = {}
        self._nodes = self._characters = self._deepest = 0
        self._end: Any = None

    def document(self) -> Node:
        documents = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, 0)
                if not (isinstance(node, Scalar) and not node.text):
                    documents.append(node)
                if len(documents) > 1:
                    raise self._error("a second document starts here. Keep one to a file.", event)
        if not documents:
            raise InputError("the file is empty.", self._file, 1)
        return documents[0]

    def _error(self, message: str, event: Any) -> InputError:
        return InputError(message, self._file, event.start_mark.line + 1)

    def _count(self, event: Any, nodes: int, characters: int, depth: int) -> None:
        self._nodes += nodes
        self._characters += characters
        self._deepest = max(self._deepest, depth)
        if depth > MAX_NESTING:
            raise self._error(hints.TOO_DEEP, event)
        if self._nodes > MAX_NODES or self._characters > MAX_EXPANDED_CHARACTERS:
            raise self._error(
                f"with its aliases expanded, the file exceeds the limit of {MAX_NODES:,} values "
                f"or {MAX_EXPANDED_CHARACTERS:,} characters.",
                event,
            )

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        self._end = event.end_mark
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    hints.unknown_alias(event.anchor or "", self._lines[line - 1]), event
                )
            node, nodes, characters, height = self._anchors[event.anchor]
            self._count(event, nodes, characters, depth + height)
            return node
        if event.tag is not None:
            message = f"YAML tags such as {shorten(event.tag)} are not used here. Remove it."
            raise self._error(message, event)
        nodes, characters, deepest = self._nodes, self._characters, self._deepest
        self._deepest = 0
        self._count(event, 1, len(getattr(event, "value", "")), depth)
        if isinstance(event, yaml.ScalarEvent):
            node = Scalar(line, event.value, bool(event.style))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self._sequence(line, bool(event.flow_style), depth + 1)
        else:
            node = self._mapping(line, bool(event.flow_style), depth + 1)
        if event.anchor is not None:
            size = (self._nodes - nodes, self._characters - characters, self._deepest - depth)
            self._anchors[event.anchor] = (node, *size)
        self._deepest = max(self._deepest, deepest)
        return node

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event
        self._end = event.end_mark

    def _sequence(self, line: int, flow: bool, depth: int) -> Sequence:
        items, tight = [], []
        for event in self._children():
            start = event.start_mark
            tight.append((start.line, start.column) == (self._end.line, self._end.column + 1))
            items.append(self._node(event, depth))
        return Sequence(line, tuple(items), tuple(tight), flow)

    def _mapping(self, line: int, flow: bool, depth: int) -> Mapping:
        entries: dict[str, tuple[int, Node]] = {}
        merged: dict[str, tuple[int, Node]] = {}
        written: list[tuple[str, bool]] = []
        previous = ""
        for event in self._children():
            key = self._node(event, depth)
            if not isinstance(key, Scalar):
                raise self._error("a key must be a name, not a list or mapping.", event)
            value = self._node(next(self._events), depth)
            if flow and isinstance(value, Scalar) and not value.text and not value.quoted:
                source = self._lines[key.line - 1]
                raise self._error(hints.bare_key(key.text, previous, source), event)
            previous = value.text if isinstance(value, Scalar) else ""
            if key.text == "<<" and not key.quoted:
                for part in value.items if isinstance(value, Sequence) else [value]:
                    if not isinstance(part, Mapping):
                        raise self._error("<< merges mappings only, as in <<: *anchor.", event)
                    merged |= {k: entry for k, entry in part.entries.items() if k not in merged}
                    written += [(name, True) for name in part.entries]
            elif key.text in entries:
                first = entries[key.text][0]
                message = f"the key '{shorten(key.text)}' is repeated from line {first}. Keep one."
                raise self._error(message, event)
            else:
                entries[key.text] = (key.line, value)
                written.append((key.text, False))
        # Order carries meaning, so keys stay as written. An override keeps the old place.
        order = [name for name, is_merged in written if is_merged or name not in merged]
        return Mapping(line, {name: entries.get(name) or merged[name] for name in order})
