"""An expression together with its place in a file."""

import ast
from dataclasses import dataclass

from qkdrate.errors import InputError
from qkdrate.language import syntax
from qkdrate.language.nodes import Mapping, Node, Scalar, Sequence
from qkdrate.language.place import Place


@dataclass(frozen=True, eq=False)
class Formula:
    """`names` are those it needs from outside; `lines` those of its items, if it is a list."""

    text: str
    tree: ast.expr
    names: tuple[str, ...]
    place: Place
    lines: tuple[int, ...] = ()

    @classmethod
    def of_text(cls, text: str, place: Place, lines: tuple[int, ...] = ()) -> "Formula":
        with place:
            tree = syntax.parse(text)
            return cls(text, tree, tuple(syntax.free_names(tree)), place, lines)

    @classmethod
    def of_node(cls, node: Node, place: Place) -> "Formula":
        if not isinstance(node, Sequence) or node.flow:
            return cls.of_text(_text(node, place), place)
        try:
            return cls.of_text(_text(node, place), place, tuple(item.line for item in node.items))
        except InputError:
            # Read the items one by one, so that the error has the right line.
            for position, item in enumerate(node.items):
                item_place = place.item(position, item.line)
                cls.of_text(f"[{_text(item, item_place)}]", item_place)
            raise

    def item_place(self, position: int) -> Place:
        """The place of one item of the value."""
        listed = isinstance(self.tree, ast.List) and len(self.tree.elts) == len(self.lines)
        own_line = listed and position < len(self.lines)
        return self.place.item(position, self.lines[position] if own_line else self.place.line)

    def place_of_name(self, name: str) -> Place:
        if isinstance(self.tree, ast.List) and self.lines:
            for position, item in enumerate(self.tree.elts):
                if name in syntax.free_names(item):
                    return self.item_place(position)
        return self.place


def _text(node: Node, place: Place) -> str:
    """A sequence is the list expression that its items make when they are joined again."""
    if isinstance(node, Mapping):
        raise place.error(
            "an expression is needed here, not a mapping. If it holds a colon, quote it."
        )
    if isinstance(node, Scalar):
        return node.text
    parts = []
    for position, (item, tight) in enumerate(zip(node.items, node.tight, strict=True)):
        if isinstance(item, Scalar):
            item_place = Place(place.file, item.line, place.path)
            if not item.text.strip():
                raise item_place.error("an item of the list is empty.")
            with item_place:
                syntax.check_single(item.text)
        parts += ["" if position == 0 else "," if tight else ", ", _text(item, place)]
    return f"[{''.join(parts)}]"
