"""A protocol file together with the settings under which its rates are computed."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from qkdrate.errors import Fault, ImpossibleCounts, InputError
from qkdrate.problem import Problem
from qkdrate.protocol import ProtocolFile
from qkdrate.protocol.compiled import Compiled, Parameter
from qkdrate.protocol.file import read_mapping
from qkdrate.solver import METHODS, Status
from qkdrate.study.attack import Attack
from qkdrate.study.paths import PathLike, Paths, as_list, read_source
from qkdrate.study.rates.rate import SolvedPoint, plain
from qkdrate.study.rates.trial import Trial
from qkdrate.study.result import Result
from qkdrate.study.running.threads import one_blas_thread
from qkdrate.study.searches.optimum import check_size, maximize
from qkdrate.study.searches.ranges import Range, Specification, declared, end_notes, read_ranges
from qkdrate.study.tolerances import with_tolerances

if TYPE_CHECKING:
    from qkdrate.study.lengths.finite_rate import PlannedPoint

    _Solved = SolvedPoint | PlannedPoint

Overrides = Mapping[str, float | str]

# A hurried search stands if its best point, planned afresh, loses no more of its promise.
_BORNE_OUT = 1e-3
_POINTS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Protocol:
    """What `load` returns. It never changes: `using` gives a copy with other settings."""

    file: str
    source: ProtocolFile = field(repr=False)
    overrides: Overrides = field(default_factory=dict)
    method: str = "tight"
    optimize: tuple[Range, ...] = ()
    explain: bool = False
    certify: bool = False
    #: Whether the length is a forecast for later blocks, which pay no hindsight.
    ahead: bool = field(default=False, repr=False)
    attack: bool = False

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def description(self) -> str:
        return self.source.description or ""

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters as the file declares them."""
        return dict(self.source.parameters)

    def using(
        self,
        parameters: Overrides | None = None,
        *,
        method: str | None = None,
        optimize: Specification | None = None,
        explain: bool | None = None,
        certify: bool | None = None,
        attack: bool | None = None,
    ) -> "Protocol":
        """A copy with `parameters` set and with the settings given; the others are kept.

        >>> b92 = load("b92.yaml").using({"p": 0.05}, method="golden-thompson")
        >>> round(b92.rate().key_rate, 5)
        0.00684
        """
        changed = replace(
            self,
            overrides={**self.overrides, **self._declared(parameters or {})},
            method=self.method if method is None else method,
            optimize=self.optimize if optimize is None else self.ranges(optimize, search=True),
            explain=self.explain if explain is None else explain,
            certify=self.certify if certify is None else certify,
            attack=self.attack if attack is None else attack,
        )
        check_method(changed.method, changed.certify)
        if changed.attack and changed.method != "tight":
            raise InputError(f"the {changed.method} method finds no attack. Use the tight method.")
        if changed.method != "tight" and self.source.is_finite:
            raise InputError(
                f"the {changed.method} method gives no key length. Use the tight method, or "
                "--asymptotic.",
                self.file,
            )
        check_size(changed.optimize)
        for found in changed.optimize:
            if found.name in changed.overrides:
                raise InputError(f"{found.name} is both set and optimised. Keep one.")
            if self.source.fixed_by_data(found.name):
                raise InputError(
                    f"the counts were taken at one value of {found.name}, and say nothing about "
                    "another, so it cannot be optimised. To find the best value for a later run, "
                    "replace data by a link.",
                    self.file,
                )
        return changed

    def rate(self, /, **parameters: float | str) -> Result:
        """The key rate with these parameters set; text is read as an expression.

        Raises InputError if the file is wrong there. Trouble in solving is in the result's status.

        >>> round(load("b92.yaml").rate(theta="pi / 2", p=0).key_rate, 4)
        0.25
        """
        return self.using(parameters)._rate({})

    def problem(self, /, **parameters: float | str) -> Problem:
        """The problem whose minimum is the `entropy` of the asymptotic rate.

        >>> round(qkdrate.solve(load("bb84.yaml").problem(Q=0.05)).entropy, 6)
        0.713603
        """
        if self.optimize:
            raise InputError("a problem needs one value of each parameter, so it has no optimum.")
        return self.source.asymptotic().compile(self.using(parameters).overrides).problem

    def describe(self) -> list[tuple[str, str]]:
        """Check the file without solving, and say what it describes, as (heading, text) pairs."""
        return self.source.describe(self.overrides)

    def ranges(self, specification: Specification, *, search: bool) -> tuple[Range, ...]:
        return read_ranges(specification, self.source.parameters, self.file, search=search)

    def check_free(self, name: str) -> None:
        """Refuse to vary a parameter that the settings already decide."""
        if name in self.overrides:
            raise InputError(f"{name} is both set and varied. Keep one.")
        if any(found.name == name for found in self.optimize):
            raise InputError(f"{name} is both optimised and varied. Keep one.")

    def attempt(self, point: Mapping[str, float], guess: Result | None = None) -> Result:
        """Like `rate`, but a bad point gives a row too. An optimisation also tries `guess`."""
        try:
            return self._rate(point, [guess.parameters] if guess else [])
        except Exception as error:
            return self.refusal(point, *diagnose(error))

    def refusal(self, point: Mapping[str, float], status: Status, message: str) -> Result:
        """A result without numbers."""
        parameters = dict(point)
        with suppress(InputError):
            parameters = self.source.resolve({**self.overrides, **point})
        return replace(self._blank(), parameters=plain(parameters), status=status, message=message)

    def _declared(self, parameters: Overrides) -> dict[str, float | str]:
        known = self.source.parameters
        return {declared(known, name, self.file).name: value for name, value in parameters.items()}

    def _whole(self, point: Mapping[str, float]) -> dict[str, float]:
        """A point of a range, with a whole number of rounds. One that the user set must be so."""
        counter = self.source.counter
        return {name: round(value) if name == counter else value for name, value in point.items()}

    def _blank(self) -> Result:
        parameters = self.source.parameters
        return Result(
            file=self.file,
            protocol=self.name,
            method=self.method,
            status=Status.FAILED,
            optimized=tuple(found.name for found in self.optimize),
            units={name: known.unit for name, known in parameters.items() if known.unit},
            labels={name: known.label for name, known in parameters.items() if known.label},
        )

    def _rate(
        self, point: Mapping[str, float], guesses: Sequence[Mapping[str, float]] = ()
    ) -> Result:
        overrides = {**self.overrides, **self._whole(point)}
        with one_blas_thread():
            try:
                solve = partial(self._optimum, guesses=guesses) if self.optimize else self._solved
                solved = solve(overrides)
            except (ImpossibleCounts, Fault) as error:
                return self.refusal(point, *diagnose(error))
            result = solved.fill(self._blank(), explain=self.explain, certify=self.certify)
            compiled = solved.compiled
            result = replace(result, notes=(*result.notes, *self._ends(result)))
            if (self.attack or self.explain) and result.entropy is not None:
                result = replace(result, attack=self._attack(solved))
            is_counted = compiled.fit or (compiled.finite and compiled.finite.measured)
            if result.status == Status.INFEASIBLE and is_counted:
                from qkdrate.study.causes import with_causes

                return with_causes(result, self.source, compiled)
            if not (compiled.tolerances or compiled.memory):
                return result
            return with_tolerances(result, self.source, solved, explain=self.explain)

    def _ends(self, result: Result) -> list[str]:
        return end_notes(self.optimize, result.parameters) if result.has_key else []

    def _attack(self, solved: "_Solved") -> Attack | None:
        from qkdrate.study.rates.attack import attack_of

        if (factor := solved.factor) is None:
            return None
        return attack_of(self.source, solved.compiled, factor, matrices=self.attack)

    def _solved(self, overrides: Overrides, like: "_Solved | None" = None) -> "_Solved":
        compiled = self.source.compile(overrides)
        if self.certify and compiled.unproven:
            raise InputError(f"there is no plan or certificate. {compiled.unproven[0]}", self.file)
        if compiled.finite is None:
            return SolvedPoint.solved(compiled, self.method)
        from qkdrate.study.lengths.finite_rate import PlannedPoint

        like = like if isinstance(like, PlannedPoint) else None
        return PlannedPoint.solved(
            compiled, compiled.finite, ahead=self.ahead, source=self.source, like=like
        )

    def _optimum(
        self, overrides: Overrides, guesses: Sequence[Mapping[str, float]], *, hurries: bool = True
    ) -> "_Solved":
        """The best point. Where no value has a rate, one that shows why not.

        A search that `hurries` lets each plan lean on the last, and plans the best point afresh.
        """
        hurries = hurries and self.source.is_finite
        last: _Solved | None = None
        tried: dict[bool, dict[str, float]] = {}

        def compiled(values: dict[str, float]) -> Compiled | None:
            try:
                return self.source.compile({**overrides, **self._whole(values)})
            except InputError:
                return None

        # A large problem is worth keeping only while the search is likely to come back to it.
        @lru_cache(maxsize=_POINTS_KEPT)
        def solved(values: tuple[tuple[str, float], ...]) -> "_Solved":
            nonlocal last
            found = self._solved({**overrides, **self._whole(dict(values))}, last)
            last = found if hurries else None
            return found

        def score(values: dict[str, float]) -> Trial | None:
            def nearby(moved: dict[str, float]) -> Trial | None:
                if (other := compiled(moved)) is None:
                    return None
                near = (again := solved(tuple(values.items()))).near(other)
                if near is None or trial is None or (base := again.trial()) is None:
                    return None
                # A point that had to be solved again may differ by more than the step moves it.
                value, size = near.value - base.value, near.size - base.size
                return Trial(trial.value + value, trial.size + size).times(other.duty)

            try:
                trial = (here := solved(tuple(values.items()))).trial()
            except InputError:
                tried.setdefault(False, values)
                return None
            tried.setdefault(True, values)
            return (
                None if trial is None else replace(trial.times(here.compiled.duty), nearby=nearby)
            )

        seeds = [{name: known.default for name, known in self.parameters.items()}, *guesses]
        checks = (
            lambda at: self.source.has_systems({**overrides, **self._whole(at)}),
            lambda at: compiled(at) is not None,
        )
        best = maximize(score, self.optimize, seeds, checks, self.source.stepped)
        best = best or tried[max(tried)]
        found = solved(tuple(best.items()))
        if not hurries:
            return found
        hoped, found = found.trial(), self._solved({**overrides, **self._whole(best)})
        if hoped and not ((got := found.trial()) and got.promise > hoped.promise - _BORNE_OUT):
            return self._optimum(overrides, guesses, hurries=False)
        return found


def diagnose(error: Exception) -> tuple[Status, str]:
    """A row's status and message. Even a fault of ours must not cost the other rows."""
    if isinstance(error, InputError):
        is_impossible = isinstance(error, ImpossibleCounts)
        return Status.INFEASIBLE if is_impossible else Status.INVALID, str(error)
    if isinstance(error, Fault):
        return Status.FAILED, str(error)
    if isinstance(error, MemoryError):
        return Status.FAILED, "there was not enough memory."
    return Status.FAILED, f"a fault in qkdrate: {type(error).__name__}: {error}"


def check_method(method: str, certify: bool) -> None:
    if method not in METHODS:
        raise InputError(f"there is no method {method}. Choose {' or '.join(METHODS)}.")
    if certify and method != "tight":
        raise InputError(f"the {method} method has no certificate. Use the tight method for one.")


def load(
    path: PathLike | Mapping[str, Any], allow_read: Paths = (), *, asymptotic: bool = False
) -> Protocol:
    """Read a YAML protocol, or a matrix problem from a .mat or .npz file.

    A mapping has a file's keys, with arrays or QuTiP objects wherever an expression goes.
    A bare name that the current folder lacks means the bundled protocol of that name. Files that a
    protocol names must lie in its own folder or in one of `allow_read`. `asymptotic` ignores a
    `finite` section.

    >>> load("six_state.yaml").name
    'Six-state'
    """
    if isinstance(path, Mapping):
        source = read_mapping(path, as_list(allow_read))
        file = source.path
    else:
        source = read_source(file := os.fspath(path), allow_read)
    return Protocol(file, source.asymptotic() if asymptotic else source)
