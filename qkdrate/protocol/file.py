"""A protocol file: read and checked once, then compiled at each point of its parameters."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_FILE_BYTES, budget
from qkdrate.language.nodes import parse_yaml, without_lines
from qkdrate.language.place import Place
from qkdrate.language.shapes import Section, formulas
from qkdrate.language.syntax import canonical
from qkdrate.language.text import decode, read_limited
from qkdrate.problem import Problem
from qkdrate.protocol.compile import compile_point
from qkdrate.protocol.compiled import Compiled, Parameter
from qkdrate.protocol.describe import describe_problem, describe_protocol, topic_of
from qkdrate.protocol.devices.last_space import DEVICE_KEYS, LastSpace
from qkdrate.protocol.devices.profile import profiles_in
from qkdrate.protocol.document import parameters as parameter_rules
from qkdrate.protocol.document.edits import Edits, edited
from qkdrate.protocol.document.mapping import ARRAYS, MAPPING, as_text
from qkdrate.protocol.document.names import check_document_names, names_in, names_used
from qkdrate.protocol.document.schema import read_document
from qkdrate.protocol.document.sidefiles import SideFiles, digest
from qkdrate.protocol.evidence.measurement import data_file
from qkdrate.protocol.point import Point
from qkdrate.quantum.linalg import strict_arithmetic

if TYPE_CHECKING:
    from qkdrate.data.samples.binning import Binning

PathLike = str | os.PathLike[str]
Overrides = Mapping[str, float | str]

_MATRIX_SUFFIXES = (".mat", ".npz")
_DEFAULTS: Overrides = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class ProtocolFile:
    """Holds all that it read, so a copy works in a process that cannot see the files.

    `fingerprint` is a hash of the file and of `files`, the others that it names. `digests` has
    the SHA-256 of each, by its path from the file's folder.
    """

    path: str
    name: str
    description: str
    parameters: dict[str, Parameter]
    fingerprint: str
    files: tuple[str, ...]
    _content: "Problem | _Yaml" = field(repr=False)
    digests: dict[str, str] = field(default_factory=dict)

    def resolve(self, overrides: Overrides = _DEFAULTS) -> dict[str, float]:
        """Every parameter's value. An override that is a string is an expression."""
        return parameter_rules.resolve(self.parameters, overrides, self.path)

    @property
    def text(self) -> str:
        """The file as it was written, unless it holds matrices."""
        return self._content.text if isinstance(self._content, _Yaml) else ""

    @property
    def side_files(self) -> SideFiles:
        assert isinstance(self._content, _Yaml)
        return self._content.side_files

    @property
    def is_altered(self) -> bool:
        """Whether it differs from its `text`."""
        content = self._content
        return isinstance(content, _Yaml) and (content.asymptotic or bool(content.edits))

    @property
    def equipment(self) -> str:
        """Free text for the report."""
        if not (isinstance(self._content, _Yaml) and self.states("equipment")):
            return ""
        return str(self._content.document["equipment"].text)

    @property
    def compared(self) -> list[str]:
        """The names under `compare`."""
        content = self._content
        return list(content.document.get("compare", ())) if isinstance(content, _Yaml) else []

    @property
    def is_finite(self) -> bool:
        """Whether the file asks for a key of finite size."""
        return isinstance(self._content, _Yaml) and "finite" in self._content.document

    @property
    def counter(self) -> str | None:
        """The parameter that is the number of rounds, and so takes whole values only."""
        if not (self.is_finite and isinstance(self._content, _Yaml)):
            return None
        sections = [self._content.document["finite"], *profiles_in(self._content.document)]
        stated = (section["rounds"].text.strip() for section in sections if "rounds" in section)
        return next((text for text in stated if text in self.parameters), None)

    @property
    def stepped(self) -> set[str]:
        """The parameters that choose a profile's rows, so that a rate moves in them by steps."""
        if not isinstance(self._content, _Yaml):
            return set()
        document = self._content.document
        used = names_in(document, [own.get("max_loss_db") for own in profiles_in(document)])
        return {name for name in self.parameters if canonical(name) in used}

    def fixed_by_data(self, name: str) -> bool:
        """Whether this parameter describes how the file's counts were taken.

        For a key length all do, since its proof lets nothing but the plan be chosen afterwards.
        """
        if not isinstance(self._content, _Yaml) or "data" not in self._content.document:
            return False
        parts = [*DEVICE_KEYS, "data", "bases", "constraints"]
        return self.is_finite or canonical(name) in names_used(self._content.document, parts)

    @property
    def topic(self) -> str:
        """What the protocol is about, to list it among others."""
        return topic_of(self._content.document) if isinstance(self._content, _Yaml) else "Matrices"

    def asymptotic(self) -> "ProtocolFile":
        """The same file without its `finite` section."""
        if not (self.is_finite and isinstance(self._content, _Yaml)):
            return self
        fingerprint = hashlib.sha256(f"{self.fingerprint} asymptotic".encode()).hexdigest()
        content = replace(self._content, asymptotic=True)
        return replace(self, fingerprint=fingerprint, _content=content)

    def states(self, *path: str) -> bool:
        """Whether the file has this key, as in `states("systems", "A", "phases")`."""
        found = self._content.document if isinstance(self._content, _Yaml) else None
        for key in path:
            found = found.get(key) if isinstance(found, Section) else None
        return found is not None

    def edited(self, edits: Edits) -> "ProtocolFile":
        """The same file with some keys set or removed. They name no new parameter or file."""
        old = self._content
        assert isinstance(old, _Yaml)
        content = replace(old, edits=old.edits + edits)
        if not any(path[0] in (*DEVICE_KEYS, "define") for path, _ in edits):
            vars(content)["_last_space"] = old._last_space
        fingerprint = hashlib.sha256(f"{self.fingerprint} {edits}".encode()).hexdigest()
        return replace(self, fingerprint=fingerprint, _content=content)

    def point(self, values: dict[str, float]) -> Point:
        """The names, devices and statistics of a YAML file, at the values of all its parameters."""
        assert isinstance(self._content, _Yaml)
        return self._content.point(values)

    def compile(self, overrides: Overrides = _DEFAULTS, real: Edits = ()) -> Compiled:
        """With `real`, the statistics are simulated for the devices that those edits describe."""
        values = self.resolve(overrides)
        if isinstance(self._content, Problem):
            return Compiled(self._content, named=tuple(range(len(self._content.names))))
        with budget():
            point = self.point(values)
            if real:
                point.observe(self.edited(real).point(values))
            return compile_point(point)

    def has_systems(self, overrides: Overrides) -> bool:
        """Whether `compile` would get past the systems, which takes a fraction of its time."""
        try:
            values = self.resolve(overrides)
            with budget(), Place(self.path), strict_arithmetic():
                return isinstance(self._content, Problem) or bool(self._content.point(values).space)
        except InputError:
            return False

    def describe(self, overrides: Overrides = _DEFAULTS) -> list[tuple[str, str]]:
        """Compile, and tell what came of it in rows of a label and a text."""
        values = self.resolve(overrides)
        if isinstance(self._content, Problem):
            return describe_problem(self._content)
        with budget():
            compiled = compile_point(point := self._content.point(values))
            return describe_protocol(point.document, point.evidence, compiled, self.parameters)

    def binning(self, overrides: Overrides = _DEFAULTS) -> "Binning":
        """How the receiver labels samples."""
        from qkdrate.protocol.binning import binning_at

        if isinstance(self._content, Problem):
            raise Place(self.path).error("matrices have no receiver. Give a YAML protocol.")
        with budget(), self._content.document.place:
            return binning_at(self._content.point(self.resolve(overrides)))


@dataclass(frozen=True)
class _Yaml:
    text: str
    path: str
    side_files: SideFiles
    asymptotic: bool = False
    edits: Edits = ()

    @cached_property
    def document(self) -> Section:
        root = parse_yaml(self.text, self.path)
        root = without_lines(root) if self.path == MAPPING else root
        document = read_document(edited(root, self.edits), self.path)
        if self.asymptotic:
            del document["finite"]
        return document

    @cached_property
    def _last_space(self) -> LastSpace:
        return LastSpace(self.document)

    def point(self, values: dict[str, float]) -> Point:
        return Point(self.document, values, self.side_files, self._last_space)

    def __reduce__(self) -> tuple[Any, ...]:
        # The text is smaller than its syntax trees, and cannot be too deep to pickle.
        return (_Yaml, (self.text, self.path, self.side_files, self.asymptotic, self.edits))


def read_protocol(
    path: PathLike, allow_read: Sequence[PathLike] = (), *, counts: bool = True
) -> ProtocolFile:
    """Read a YAML protocol, or a .mat or .npz matrix problem.

    Files that a protocol names must lie within its own folder or one of `allow_read`. Without
    `counts` its `data` is not read, which will do for `binning` alone.
    """
    shown, location = os.fspath(path), Path(path)
    if location.suffix.lower() in _MATRIX_SUFFIXES:
        from qkdrate.protocol.matrix_problem import read_matrix_problem

        problem, own = read_matrix_problem(location), digest(location)
        return ProtocolFile(shown, location.stem, "", {}, own, (), problem, {location.name: own})
    with Place(shown):
        data = read_limited(location, MAX_FILE_BYTES)
    side_files = SideFiles(location.parent, [Path(folder) for folder in allow_read])
    return _checked(_Yaml(decode(data, shown), shown, side_files), data, counts=counts)


def read_mapping(mapping: Mapping[str, Any], allow_read: Sequence[PathLike] = ()) -> ProtocolFile:
    """The keys of a file, given in Python. Files that they name start from the current folder."""
    text, arrays = as_text(mapping)
    side_files = SideFiles(Path.cwd(), [Path(folder) for folder in allow_read])
    if arrays:
        side_files.hold_arrays(ARRAYS, arrays)
    return _checked(_Yaml(text, MAPPING, side_files), text.encode(), counts=True)


def _checked(content: _Yaml, data: bytes, *, counts: bool) -> ProtocolFile:
    """With its names checked, and the files that it names read."""
    document, side_files, shown = content.document, content.side_files, content.path
    location = Path(shown)
    with budget():
        own_names = check_document_names(document)
        parameters = parameter_rules.read_parameters(document)
        if "matrix" not in own_names:
            side_files.load_arrays(formulas(document))
    table = data_file(document) if counts else None
    for named in filter(None, [table, *(p["file"] for p in profiles_in(document))]):
        side_files.load_text(named.text, named.place)
    name, description = (
        document[key].text.strip() if key in document else "" for key in ("name", "description")
    )
    fingerprint = hashlib.sha256(data + " ".join(side_files.digests.values()).encode()).hexdigest()
    files = tuple(side_files.shown(name) for name in side_files.digests if name != ARRAYS)
    digests = {location.name: hashlib.sha256(data).hexdigest(), **side_files.digests}
    return ProtocolFile(
        shown, name or location.stem, description, parameters, fingerprint, files, content, digests
    )
