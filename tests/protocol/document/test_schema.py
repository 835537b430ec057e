import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from qkdrate.errors import InputError
from qkdrate.language.builtins import BUILTINS
from qkdrate.protocol import json_schema, read_protocol

ROOT = Path(__file__).parents[3]
FILES = sorted((ROOT / "protocols").glob("*.yaml"))
VALIDATOR = jsonschema.Draft7Validator(json_schema())


def test_the_schema_is_one():
    VALIDATOR.check_schema(json_schema())


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_bundled_files_are_valid_documented_and_have_an_expectation(path):
    VALIDATOR.validate(yaml.safe_load(path.read_text("utf-8")))
    assert read_protocol(path).compile().expect is not None
    assert f"\n## {path.stem}\n" in (ROOT / "docs" / "protocols.md").read_text("utf-8")


@pytest.mark.parametrize(
    "change",
    [
        ("constraints:", "constraint:"),
        ("value: Q", "value: Q\n    min: 0"),
        ("value: Q", "value: {a: 1}"),
        ("key_map:", "postselect:"),
        ("error_rate: Q", "error_rate: Q\n  leak: 0"),
        ("B: 2", "B: {dimension: 2, signals: [zero]}"),
        ("B: 2", "B: {dimension: 2, probabilities: [1]}"),
        ("default: 0.05, ", ""),
        ("steps: 25", "scale: cubic"),
        ("key_rate:", "tolerance:"),
    ],
)
def test_the_schema_refuses_what_the_reader_refuses(read, edited, change):
    text = edited("bb84", *change)
    assert not VALIDATOR.is_valid(yaml.safe_load(text))
    with pytest.raises(InputError):
        read(text)


def keys(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    if isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from keys(part)


def test_every_key_and_built_in_name_is_documented():
    pages = "".join(
        (ROOT / "docs" / f"{page}.md").read_text("utf-8")
        for page in ("format", "devices", "counts", "tolerances", "two-arms")
    )
    code = " ".join(re.findall(r"(?<!`)`([^`\n]+)`", pages))
    assert {*keys(json_schema()), *BUILTINS} - set(re.findall(r"\w+", code)) == set()
