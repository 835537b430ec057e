"""The work of `sweep`: check all that can be checked, compute the points, and draw them."""

import math
import os
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from qkdrate.cli.delivery import announce_moved, tracked
from qkdrate.cli.rates import Request
from qkdrate.cli.terminal import Progress, announce_bundled, say
from qkdrate.errors import InputError
from qkdrate.report import heat_map, quantities
from qkdrate.report.curves import Curves, check_alike
from qkdrate.report.picture import picture_format
from qkdrate.report.plot import Look, draw
from qkdrate.report.text import with_unit
from qkdrate.study.certificates import CertificateFiles
from qkdrate.study.files import is_special
from qkdrate.study.loading import Protocol, load
from qkdrate.study.paths import expand
from qkdrate.study.result import FINITE_NUMBERS, OPTIONAL_NUMBERS, Result
from qkdrate.study.running.journal import Journal, journal_path
from qkdrate.study.searches.ranges import declared
from qkdrate.study.searches.sweep import Sweeps


@dataclass(frozen=True)
class Picture:
    """`--plot` and its options."""

    path: str
    y: str | None
    look: Look

    def check(self, sweeps: Sweeps) -> None:
        picture_format(self.path)
        is_map = self.look.style == "map"
        if is_map:
            panels = sum(math.prod(map(len, sweep.axes[2:])) for sweep in sweeps.each)
            varied = min(sum(len(axis) > 1 for axis in sweep.axes[:2]) for sweep in sweeps.each)
            heat_map.check_shape(varied, panels)
        sources = [sweep.protocol.source for sweep in sweeps.each]
        units = [{n: p.unit for n, p in source.parameters.items() if p.unit} for source in sources]
        for axis in sweeps.each[0].axes[: 1 + is_map]:
            check_alike({with_unit(axis.name, stated) for stated in units})
        if self.y is not None:
            parameters = dict.fromkeys(name for source in sources for name in source.parameters)
            compared = dict.fromkeys(name for source in sources for name in source.compared)
            y = quantities.resolve(self.y, parameters, compared)
            if y in FINITE_NUMBERS + OPTIONAL_NUMBERS and not any(s.is_finite for s in sources):
                raise InputError(f"only a key of finite size has a {y} to plot.")
            if y in ("bits_per_second", "clock") and not any(s.states("clock") for s in sources):
                raise InputError(f"to plot {y}, give the file a clock, such as clock: 1 GHz.")


def sweep_command(
    paths: Sequence[str],
    over: Sequence[str],
    picture: Picture | None,
    resume: bool,
    request: Request,
) -> int:
    files = expand(paths)
    sweep = Sweeps.plan(_protocols(files, request), over)
    if picture is not None:
        picture.check(sweep)
    drawn_to = None if picture is None else picture.path
    delivery = request.delivery("sweeps" if files[1:] else "sweep", files, drawn_to)
    output = delivery.output
    if resume and (output is None or is_special(output)):
        raise InputError("--resume completes a sweep that writes to a file. Add -o FILE.")
    certificates = None
    if request.certificate is not None:
        continues = resume and os.path.exists(journal_path(output or ""))
        certificates = CertificateFiles.of_sweeps(request.certificate, sweep, resume=continues)
        announce_moved(certificates)

    def deliver(results: Iterable[Result], progress: Progress | None = None) -> int:
        if picture is None:
            return delivery.send(results, progress)
        curves = Curves(picture.y)
        status = delivery.send(results, progress, curves.add)
        draw(curves, picture.look, picture.path)
        return status

    def compute(start: int, progress: Progress) -> Generator[Result, None, None]:
        with closing(sweep.results(start, request.jobs, request.scheduler)) as results:
            yield from tracked(results, progress, certificates, start)

    if output is None or is_special(output):
        with Progress("points", len(sweep)) as progress, closing(compute(0, progress)) as results:
            return deliver(results, progress)
    path = journal_path(output)
    if not resume and os.path.exists(path):
        say(f"Starting again: without --resume, the points in {path} are not used.")
    with Journal(path, sweep, request.certificate, resume) as journal:
        if resume:
            say(f"Resuming with {journal.finished:,} of {len(sweep):,} points finished.")
        with (
            Progress("points", len(sweep), journal.finished) as progress,
            closing(compute(journal.finished, progress)) as results,
        ):
            for result in results:
                journal.append(result)
        return deliver(journal.results())


def _protocols(files: list[str], request: Request) -> list[Protocol]:
    """Each with the options that name its own parameters. One that no file has is an error."""
    if twice := [file for number, file in enumerate(files) if file in files[:number]]:
        raise InputError("this file is given twice. Keep one.", twice[0])
    announce_bundled(files)
    loaded = [load(file, request.allow_read, asymptotic=request.asymptotic) for file in files]
    searches = [(text.partition("=")[0].strip(), text) for text in request.optimize]
    names = dict.fromkeys([*request.parameters, *(name for name, _ in searches)])
    known = [name for name in names if any(_has(protocol, name) for protocol in loaded)]
    protocols = []
    for protocol in loaded:
        lacking = [name for name in known if not _has(protocol, name)]
        values = {name: text for name, text in request.parameters.items() if name not in lacking}
        optimize = tuple(text for name, text in searches if name not in lacking)
        protocols.append(protocol.using(values, **replace(request, optimize=optimize).settings()))
        if lacking:
            say(f"{protocol.file} has no {' or '.join(lacking)}, so only the other files use that.")
    return protocols


def _has(protocol: Protocol, name: str) -> bool:
    with suppress(InputError):
        return bool(declared(protocol.source.parameters, name, protocol.file))
    return False
