"""Many files, one row each, whatever is wrong with some of them."""

from collections.abc import Generator

from qkdrate.study.loading import Overrides, Protocol, check_method, diagnose, load
from qkdrate.study.paths import Paths, as_list, expand
from qkdrate.study.result import Result
from qkdrate.study.running.executors import ordered_map
from qkdrate.study.searches.ranges import Specification


def run(
    paths: Paths,
    parameters: Overrides | None = None,
    *,
    method: str = "tight",
    optimize: Specification = (),
    explain: bool = False,
    certify: bool = False,
    allow_read: Paths = (),
    jobs: int | None = 1,
    scheduler: str | None = None,
    asymptotic: bool = False,
) -> Generator[Result, None, None]:
    """Yield a result for each file, or each .yaml and .yml file of a folder, in order.

    A bad file gives the status `invalid`. The settings are those of `Protocol.using`, `load` and
    `sweep`.

    >>> [str(result.status) for result in run(["bb84.yaml", "missing.yaml"])]
    ['optimal', 'invalid']
    """
    check_method(method, certify)
    files, folders = expand(paths), as_list(allow_read)

    def prepare(file: str) -> Protocol | Result:
        try:
            return load(file, folders, asymptotic=asymptotic).using(
                parameters, method=method, optimize=optimize, explain=explain, certify=certify
            )
        except Exception as error:
            status, message = diagnose(error)
            return Result(file=file, method=method, status=status, message=message)

    # Files are read here and solved wherever the executor runs, which need not see them.
    return ordered_map(_solve, map(prepare, files), len(files), jobs, scheduler, alike=False)


def _solve(prepared: Protocol | Result) -> Result:
    return prepared if isinstance(prepared, Result) else prepared.attempt({})
