from pathlib import Path

import pytest

from qkdrate.protocol import read_protocol
from qkdrate.solver import solve

BUNDLED = Path(__file__).parents[2] / "protocols"


@pytest.fixture
def edited():
    """A bundled file's text, in which each old piece is replaced by the new one after it."""

    def edit(name, *pieces):
        text = (BUNDLED / f"{name}.yaml").read_text("utf-8")
        for old, new in zip(pieces[::2], pieces[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        return text

    return edit


@pytest.fixture
def read(tmp_path):
    def read_text(text, *allow_read):
        path = tmp_path / "p.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_protocol(path, allow_read)

    return read_text


@pytest.fixture
def rate(read):
    """The signed rate of a protocol's text."""

    def signed_rate(text, **parameters):
        compiled = read(text).compile(parameters)
        return solve(compiled.problem).entropy - compiled.leak

    return signed_rate
