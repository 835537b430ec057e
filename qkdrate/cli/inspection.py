"""The work of the commands that solve nothing: `check`, `verify`, `plot` and `examples`."""

import os
from dataclasses import asdict
from typing import Any

import click

from qkdrate.cli.exits import BAD_INPUT, NOT_PROVEN, SUCCESS
from qkdrate.cli.terminal import announce_bundled, say, show, stdout_screen
from qkdrate.errors import InputError
from qkdrate.report.json_text import as_json
from qkdrate.report.listing import description, examples_table, verification_table
from qkdrate.study import bundled
from qkdrate.study.files import check_distinct, check_writable
from qkdrate.study.paths import expand, read_source


def check_command(
    paths: tuple[str, ...], parameters: dict[str, str], allow_read: tuple[str, ...]
) -> int:
    from qkdrate.study.loading import load

    files, status, separator = expand(paths), SUCCESS, ""
    announce_bundled(files)
    for file in files:
        try:
            facts = load(file, allow_read).using(parameters).describe()
        except InputError as error:
            say(str(error) if error.file else f"{file}: {error}")
            status = BAD_INPUT
        else:
            show(separator + description(file, facts, stdout_screen()))
            separator = "\n"
    return status


def verify_command(
    paths: tuple[str, ...], protocol: str | None, format: str, allow_read: tuple[str, ...]
) -> int:
    from qkdrate.study.verification import Verifier

    announce_bundled([protocol] if protocol else [])
    verifier = Verifier(None if protocol is None else read_source(protocol, allow_read))
    verifications = []
    for file in expand(paths, [".npz"]):
        verifications.append(verifier.verified_file(file))
        if format == "table":
            separator = "\n" if len(verifications) > 1 else ""
            show(separator + verification_table(verifications[-1], stdout_screen()))
    if format == "json":
        show("".join(as_json(map(asdict, verifications))))
    refused = sum(not verification.accepted for verification in verifications)
    if len(verifications) > 1:
        say(f"{len(verifications) - refused:,} accepted, {refused:,} refused.")
    return NOT_PROVEN if refused else SUCCESS


def plot_command(files: tuple[str, ...], output: str, y: str | None, **look: Any) -> None:
    from qkdrate.report.curves import Curves
    from qkdrate.report.picture import picture_format
    from qkdrate.report.plot import Look, draw
    from qkdrate.study.result import read_results

    picture_format(output)
    check_distinct([output], files)
    check_writable(output)
    curves = Curves(y)
    for series, file in enumerate(files):
        for result in read_results(file):
            curves.add(result, series)
    draw(curves, Look(**look), output)


def examples_command(name: str | None, folder: str | None) -> None:
    if name is None:
        show(examples_table(bundled.examples_by_topic(), stdout_screen()))
        say("Print one with: qkdrate examples NAME")
        return
    path, *side_files = bundled.example_files(name)
    if folder is not None:
        for copied in bundled.copy_example(name, folder):
            say(f"Wrote {copied}.")
        return
    # As bytes, since the text is on its way to a file, whatever the terminal's encoding.
    click.echo(path.read_bytes(), nl=False)
    if side_files:
        names = ", ".join(os.path.basename(file) for file in side_files)
        say(f"It reads {names}. To get all: qkdrate examples {name} --copy .")
