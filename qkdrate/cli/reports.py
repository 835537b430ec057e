"""The work of `report`."""

import os

from qkdrate.cli.exits import NOT_PROVEN, SUCCESS
from qkdrate.cli.terminal import Progress, announce_bundled, say
from qkdrate.errors import InputError
from qkdrate.report.html.page import write_report
from qkdrate.study.loading import load
from qkdrate.study.reports.dossier import NotProvenError, Subject, names_certificate


def report_command(
    file: str,
    output: str,
    protocol: str | None,
    parameters: dict[str, str],
    optimize: tuple[str, ...],
    allow_read: tuple[str, ...],
) -> int:
    announce_bundled(filter(None, [file, protocol]))
    subject: Subject = file
    if not names_certificate(file) and not os.path.isdir(file):
        subject = load(file, allow_read).using(parameters, optimize=optimize)
    elif parameters or optimize:
        raise InputError(
            "a certificate has its parameters fixed. Leave out --set and --optimize.", file
        )
    try:
        with Progress("reports", 1):
            checked = write_report(subject, output, protocol, allow_read)
    except NotProvenError as error:
        say(str(error))
        say("No report was written.")
        return NOT_PROVEN
    say(f"Wrote {output}.")
    if not checked.accepted:
        say(f"{file}: {checked.message} The page lists them, and its total leaves them out.")
        return NOT_PROVEN
    if checked.protocol is None and protocol is None:
        say("With --protocol FILE, it would also show the devices, and check that they match.")
    return SUCCESS
