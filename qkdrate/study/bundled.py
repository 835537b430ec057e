"""The protocol files that come with qkdrate."""

import os
from pathlib import Path

from qkdrate.errors import InputError
from qkdrate.study.files import replacing, writing

_PACKAGE = Path(__file__).resolve().parents[1]


def bundled_folder() -> Path:
    """Inside the package once installed from a wheel; beside it in a checkout."""
    installed = _PACKAGE / "bundled"
    return installed if installed.is_dir() else _PACKAGE.parent / "protocols"


def examples() -> dict[str, Path]:
    """The bundled protocols, by name.

    >>> examples()["bb84"].name
    'bb84.yaml'
    """
    paths = sorted(bundled_folder().glob("*.yaml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def examples_by_topic() -> dict[str, dict[str, str]]:
    """For each topic, the names of its bundled protocols and their titles.

    >>> examples_by_topic()["Two arms"]["twin_field"]
    'Twin-field'
    """
    from qkdrate.protocol import read_protocol
    from qkdrate.protocol.describe import TOPICS

    topics: dict[str, dict[str, str]] = {topic: {} for topic in TOPICS}
    for name, path in examples().items():
        protocol = read_protocol(path)
        topics[protocol.topic][name] = protocol.name
    return {topic: names for topic, names in topics.items() if names}


def example_files(name: str) -> list[Path]:
    """The bundled protocol of that name, with or without `.yaml`, then the files that it reads.

    A table of the same name holds counts to try its plan on.
    """
    from qkdrate.protocol import read_protocol

    known = examples()
    stem = name.removesuffix(".yaml")
    if stem not in known:
        raise InputError(f"no bundled protocol is called {name}. There are: {', '.join(known)}.")
    files, table = [*map(Path, read_protocol(known[stem]).files)], known[stem].with_suffix(".csv")
    return [known[stem], *(files or [table] * table.is_file())]


def copy_example(name: str, folder: str) -> list[str]:
    """Copy those files into `folder`, never over a different file, and return the new paths."""
    copies = {os.path.join(folder, path.name): path.read_bytes() for path in example_files(name)}
    with writing(folder):
        os.makedirs(folder, exist_ok=True)
        for path, content in copies.items():
            if os.path.lexists(path) and Path(path).read_bytes() != content:
                raise InputError("a different file is already there. Choose another folder.", path)
    for path, content in copies.items():
        with replacing(path) as stream:
            stream.write(content)
    return list(copies)


def fallback(path: str) -> Path | None:
    """The bundled protocol that stands in for a bare name which the current folder lacks."""
    if os.path.dirname(path) or os.path.lexists(path):
        return None
    return examples().get(path.removesuffix(".yaml"))
