"""A file's YAML with some keys set or removed, for asking what another link or setting gives."""

from qkdrate.language.nodes import Mapping, Node, Scalar

#: Each is the path of a key, and its new text or None to remove it.
Edits = tuple[tuple[tuple[str, ...], str | None], ...]


def edited(root: Node, edits: Edits) -> Node:
    for path, text in edits:
        root = _with(root, path, text)
    return root


def _with(node: Node, path: tuple[str, ...], text: str | None) -> Node:
    entries = dict(node.entries) if isinstance(node, Mapping) else {}
    line, child = entries.get(path[0], (node.line, Mapping(node.line, {})))
    if text is None and path[0] not in entries:
        return node
    if len(path) > 1:
        entries[path[0]] = line, _with(child, path[1:], text)
    elif text is None:
        del entries[path[0]]
    else:
        entries[path[0]] = line, Scalar(line, text)
    return Mapping(node.line, entries)
