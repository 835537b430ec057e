import pytest

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.nodes import parse_yaml
from qkdrate.language.place import Place


def entries(text):
    return {key: node for key, (_, node) in parse_yaml(text, "f.yaml").entries.items()}


def test_scalars_stay_as_typed():
    (items,) = entries("x: [no, on, 01, 1e-3, null, 2024-01-01]").values()
    assert [item.text for item in items.items] == ["no", "on", "01", "1e-3", "null", "2024-01-01"]


@pytest.mark.parametrize(
    "text", ["[ket(0, 3), ket(1,3)]", "[A(j) for j in range(d)]", "[[1, 0], []]"]
)
def test_a_sequence_is_joined_back_into_its_expression(text):
    assert Formula.of_node(entries(f"x: {text}")["x"], Place()).text == text


def test_items_on_their_own_lines_are_joined_too():
    node = entries("x:\n  - a * b for a, b in pairs")["x"]
    assert Formula.of_node(node, Place()).names == ("pairs",)


def test_aliases_and_merges():
    read = entries("a: &a {x: 1, y: 2}\nb: *a\nc: {<<: *a, y: 3}")
    assert read["b"] is read["a"]
    assert {key: node.text for key, (_, node) in read["c"].entries.items()} == {"x": "1", "y": "3"}


@pytest.mark.parametrize(
    ("merge", "order"),
    [
        ("{<<: [*a, *b]}", "xyzw"),
        ("{v: 0, <<: [*b, *a]}", "vzwxy"),
        ("{<<: *a, v: 0, <<: *b}", "xyvzw"),
        ("{y: 0, <<: *a}", "xy"),
    ],
)
def test_merges_keep_the_order_written(merge, order):
    read = entries(f"a: &a {{x: 1, y: 2}}\nb: &b {{z: 3, w: 4}}\nc: {merge}")
    assert "".join(read["c"].entries) == order


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
TOWER = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(60))
ERRORS = [
    ("a: 1\nx: [a[0], b]", 2, 'Quote it: "[a[0], b]"'),
    ("x: {operator: kron(a, b), value: 1}", 1, 'Quote it: "kron(a, b)"'),
    ("x: {value: 1, operator: a[0]}", 1, 'Quote it: "a[0]"'),
    ("x: [1, 2] / 3  # note", 1, 'Quote it: "[1, 2] / 3"'),
    ("x:\n  - [a[0], b]", 2, 'Quote it: "[a[0], b]"'),
    ("x: *a", 1, 'Quote it: "*a"'),
    ("x: * a", 1, 'Quote it: "* a"'),
    ("x: {default: 0,05}", 1, "0,05 looks like a decimal comma. Write 0.05."),
    ("x: {A:2}", 1, "space after the colon: A: 2"),
    ("a: 1\nb 2\nc: 3", 2, "needs a key, a colon"),
    ("a: [1, 2\nb: 3", 1, "never closed"),
    ("a: 'text\nb: 3", 1, "never closed"),
    ("a:\n    b: 1\n  c: 2", 3, "indentation"),
    ("a:\n  b: 1\n\tc: 2", 3, "indented with a tab"),
    ("a: 1\nb: 2\na: 3", 3, "repeated from line 1"),
    ("a: !!python/object/apply:os.system [x]", 1, "tags"),
    ("a: 1\n---\nb: 2", 3, "second document"),
    ("a: 1\nb: \x1b[31m", 2, "U+001B"),
    ("```yaml\na: 1\n```", 1, "Markdown fence"),
    ("# nothing", 1, "empty"),
    ("a: &a [*a]", 1, "no anchor"),
    ("a: " + "[" * 60 + "]" * 60, 1, "nested more than 50"),
    ("a: " + "[" * 5000, 1, "nested more than 50"),
    (TOWER, 50, "nested more than 50"),
    (BOMB, 17, "aliases expanded"),
]


@pytest.mark.parametrize(("text", "line", "message"), ERRORS, ids=[case[2] for case in ERRORS])
def test_errors(text, line, message):
    with pytest.raises(InputError) as caught:
        parse_yaml(text, "f.yaml")
    assert (caught.value.file, caught.value.line) == ("f.yaml", line)
    assert message in caught.value.message
