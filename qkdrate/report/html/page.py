"""The report, from the templates in this folder. They hold its words, and this its numbers."""

import math
import os
import shlex
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from qkdrate import __version__
from qkdrate.certificate import Plan
from qkdrate.errors import InputError
from qkdrate.protocol import ProtocolFile
from qkdrate.report import text
from qkdrate.report.html.bars import waterfall
from qkdrate.report.html.folder_page import folder_context
from qkdrate.report.lengths import count
from qkdrate.report.tolerances import cost_columns
from qkdrate.study.files import check_distinct, check_writable, is_special, write_text
from qkdrate.study.loading import Protocol
from qkdrate.study.paths import HasSource, PathLike, Paths, input_files, source_of
from qkdrate.study.reports.dossier import UNSAVED, Dossier, Subject, gather
from qkdrate.study.reports.folder import Folder, gather_folder
from qkdrate.study.result import Result
from qkdrate.study.verification import OTHER_COUNTS, Verification

# What `check` says of the problem rather than of the devices, or what the page has elsewhere.
_NOT_OF_DEVICES = (
    *("dimension", "blocks", "constraints", "pass probability", "leak"),
    *("finite size", "parameters", "note"),
)
_MOST_LINES = 200
_MOST_CHARACTERS = 20_000


def write_report(
    subject: Subject,
    path: PathLike,
    protocol: PathLike | HasSource | None = None,
    allow_read: Paths = (),
) -> Verification:
    """Verify a certificate or a plan, and write its report as one HTML file.

    The `subject` is a .npz file, a protocol file, what `load` returns, or a result or certificate.
    With a `protocol`, the certificate must be that file's. One that is refused raises InputError,
    and nothing is written. A folder of certificates gives one page, which lists any that are
    refused, and the `Verification` of their total.

    >>> write_report("bb84_finite.yaml", "key.html").kind
    'forecast'
    """
    if not (file := os.fspath(path)).lower().endswith((".html", ".htm")) and not is_special(file):
        raise InputError("a report's name must end in .html. A browser prints it to PDF.", file)
    named = [subject.file if isinstance(subject, Protocol) else subject, protocol]
    inputs = [os.fspath(name) for name in named if isinstance(name, str | os.PathLike)]
    check_distinct([file], input_files(inputs, allow_read))
    check_writable(file)
    dossier: Dossier | Folder
    if isinstance(subject, str | os.PathLike) and os.path.isdir(subject):
        source = None if protocol is None else source_of(protocol, allow_read)
        dossier = gather_folder(os.fspath(subject), source)
    else:
        dossier = gather(subject, protocol, allow_read)
    write_text(file, [render(dossier)])
    return dossier.verification


def render(dossier: Dossier | Folder) -> str:
    environment = Environment(
        loader=PackageLoader("qkdrate.report.html", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        finalize=_printable,
    )
    environment.filters |= {
        "whole": lambda number: _signed(f"{number:,}"),
        "count": count,
        "chance": _chance,
        "down": lambda value, digits=text.DIGITS: _powers(text.down(value, digits)),
        "up": lambda value, digits=text.DIGITS: _powers(text.up(value, digits)),
        "nearest": lambda value, digits=text.DIGITS: _powers(text.nearest(value, digits)),
        "percent": _percent,
        "error_rate": lambda share: f"{text.up(100 * share, 3)}%",
        "ceil": math.ceil,
    }
    context = _of_folder(dossier) if isinstance(dossier, Folder) else _context(dossier)
    return environment.get_template("report.html").render(context)


@dataclass(frozen=True)
class _Class:
    name: str
    count: float
    expected: float
    weight: float
    gives_key: bool


def _shared(
    checked: Verification,
    source: ProtocolFile | None,
    devices: list[tuple[str, str]],
    origin: dict[str, Any],
) -> dict[str, Any]:
    """What every page has."""
    parameters = origin.get("parameters", {}) if source is None else checked.parameters
    units = {n: p.unit for n, p in source.parameters.items() if p.unit} if source else {}
    shown = source.digests.values() if source else ()
    return {
        "checked": checked,
        "source": source,
        "protocol_file": source and os.path.basename(source.path),
        "devices": [row for row in devices if row[0] not in _NOT_OF_DEVICES],
        "equipment": source.equipment.strip().splitlines() if source else [],
        "parameters": text.assignments(parameters, parameters, units),
        "listing": _listing(source.text) if source else [],
        "logs": [(os.path.basename(log), h) for log, h in checked.logs.items() if h not in shown],
        "maker": str(origin.get("version", "of an unknown version")),
        "version": __version__,
    }


def _of_folder(folder: Folder) -> dict[str, Any]:
    checked, source, context = folder.verification, folder.source, folder_context(folder)
    origin = folder.plans[0].origin if folder.plans else {}
    devices = source.describe(checked.parameters) if source else []
    verify = ["qkdrate", "verify", _as_path(context["folder"]), *_with_protocol(source)]
    return (
        _shared(checked, source, devices, origin)
        | context
        | {
            "name": checked.protocol or str(origin.get("protocol") or context["folder"]),
            "files": source.digests if source else {},
            "commands": [shlex.join(verify)],
            **dict.fromkeys(("costs", "file", "counts_file")),
        }
    )


def _context(dossier: Dossier) -> dict[str, Any]:
    certificate, checked, source = dossier.certificate, dossier.verification, dossier.source
    plan = certificate if isinstance(certificate, Plan) else None
    origin, claim = certificate.origin, dossier.claim
    link = {name: value for name, value in (checked.grid or {}).items() if name != "rounds"}
    classes = [] if plan is None else _classes(plan, dossier)
    said = {premise.text for premise in checked.premises}
    if source and not source.states("data") and checked.kind != "forecast":
        said.add(OTHER_COUNTS)  # Nobody would take measured counts for the file's simulation.
    return _shared(checked, source, dossier.devices, origin) | {
        "name": checked.protocol or str(origin.get("protocol") or dossier.file),
        "kind": "rate" if plan is None else checked.kind or "plan",
        "plan": plan,
        "claim": claim,
        "counts_file": claim and claim.file and os.path.basename(claim.file),
        "notes": [note for note in checked.notes if note not in said],
        "account": dossier.account,
        "earned": math.floor(math.fsum(row.count * row.weight for row in classes)),
        "bars": claim and dossier.account and waterfall(dossier.account, claim.key_length, plan),
        "classes": classes,
        "costs": dossier.costs,
        "cost_rows": _cost_rows(dossier.costs),
        "grid": text.assignments(link, link, {}),
        "file": dossier.file,
        "files": dossier.files,
        "commands": [shlex.join(["qkdrate", *words]) for words in _commands(dossier)],
    }


def _classes(plan: Plan, dossier: Dossier) -> list[_Class]:
    """Those that give key come first."""
    expected = plan.expected(dossier.verification.rounds or plan.rounds)
    counts = expected if dossier.claim is None else dossier.claim.counts
    columns = (counts, expected, plan.weights, plan.raw_bits > 0)
    rows = map(_Class, plan.names, *(column.tolist() for column in columns))
    return sorted(rows, key=lambda row: not row.gives_key)


def _cost_rows(result: Result | None) -> list[tuple[str, ...]]:
    columns = [] if result is None else cost_columns(result)
    return list(zip(*(column.cells for column in columns), strict=True))


def _listing(content: str) -> list[str]:
    """The lines of a protocol file, or none if it is too long to print."""
    lines = content.expandtabs().splitlines()
    return lines if len(lines) <= _MOST_LINES and len(content) <= _MOST_CHARACTERS else []


def _commands(dossier: Dossier) -> list[list[str]]:
    """What checks the page again, in a folder that holds its files."""
    options = _with_protocol(source := dossier.source)
    verify = ["verify", _as_path(dossier.file or UNSAVED), *options]
    if source is None or dossier.file is not None:
        return [verify]
    run = ["run", *options[1:]]
    run += ["--asymptotic"] * (source.is_finite and not isinstance(dossier.certificate, Plan))
    for name, value in dossier.verification.parameters.items():
        if value != source.parameters[name].default:
            run += ["--set", f"{name}={text.exact(value)}"]
    return [[*run, "--certificate", UNSAVED], verify]


def _with_protocol(source: ProtocolFile | None) -> list[str]:
    if source is None:
        return []
    outside = {os.path.dirname(name) for name in source.digests if name.startswith(("/", "../"))}
    allowed = [word for folder in sorted(outside) for word in ("--allow-read", folder)]
    return ["--protocol", _as_path(os.path.basename(source.path)), *allowed]


def _as_path(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def _printable(value: Any) -> Any:
    """Escaping stops markup. This stops the characters that would hide or reorder text."""
    return text.printable(value) if type(value) is str else value


def _signed(number: str) -> str:
    return number.replace("-", "−")


def _powers(number: str) -> str:
    digits, _, power = _signed(number).partition("e")
    if not power:
        return digits
    power = _signed(str(int(number.partition("e")[2])))
    factor = "" if digits == "1" else f"{digits}\u00a0×\u00a0"
    return Markup("{}10<sup>{}</sup>").format(factor, power)


def _chance(value: float) -> str:
    """With every digit that is more than the rounding of a sum."""
    return _powers(f"{Decimal(f'{value:.14e}').normalize():e}")


def _percent(share: float, signed: bool = False) -> str:
    if 0 < share < 0.0005 and not signed:
        return "<\u00a00.1%"
    return _signed(f"{100 * share:{'+' * signed}z,.1f}%")
