"""What a plan must meet beside its proof: its own class map and grid point, and its protocol.

Nothing here may import the solver.
"""

from dataclasses import replace

import numpy as np

from qkdrate.certificate import Plan, Verdict, verify_plan
from qkdrate.data.blocks.class_map import REVEALED, SECRET, ClassMap
from qkdrate.errors import InputError
from qkdrate.language.place import shorten
from qkdrate.protocol import ProtocolFile
from qkdrate.protocol.compiled import Compiled, Finite
from qkdrate.protocol.finite.grid import Grid, size_of, with_block
from qkdrate.study.running.threads import one_blas_thread


def plan_verdict(
    plan: Plan, source: ProtocolFile | None, compiled: Compiled | None
) -> tuple[Verdict, Compiled | None]:
    """The verdict, and the compiled protocol with its block counted in the plan's classes."""
    try:
        class_map = ClassMap.from_text(plan.ledger)
    except InputError as error:
        return _refusal(error.message), compiled
    if mismatch := _mismatch(class_map, plan):
        return _refusal(f"its ledger does not match its classes: {mismatch}."), compiled
    if (point := plan.grid) is not None and size_of(point.settings) != point.size:
        return _refusal("the link that it names is no point of a grid of that size."), compiled
    if source is None or compiled is None:
        return verify_plan(plan), None
    if (finite := compiled.finite) is None:
        return _of_another_protocol("the file has no finite section"), compiled
    if point is not None:
        with one_blas_thread():
            grid = Grid.of(source, compiled.parameters, finite.class_map)
            if grid is None or grid.start.keys() != point.settings.keys():
                return _of_another_protocol("the file's devices have no such link"), compiled
            try:
                finite = with_block(grid.at(point.settings), finite)
            except InputError:
                return _of_another_protocol("its link cannot be simulated"), compiled
    if cause := _difference(plan, class_map, finite):
        return _of_another_protocol(cause), compiled
    return verify_plan(plan, finite.classes), replace(compiled, finite=finite)


def _refusal(message: str) -> Verdict:
    return Verdict(False, 0, None, message)


def _of_another_protocol(cause: str) -> Verdict:
    return Verdict(False, 0, None, f"the plan is of another protocol: {cause}.", True)


def _difference(plan: Plan, class_map: ClassMap, finite: Finite) -> str | None:
    if finite.epsilon != plan.epsilon:
        return f"its epsilon is {plan.epsilon:g}, not {finite.epsilon:g}"
    if finite.chances != plan.chances:
        return "it divides epsilon between secrecy and correctness in another way"
    if (spent := plan.authentication or 0) != (stated := finite.authentication or 0):
        return f"it spends {spent:,} bits on authentication, not {stated:,}"
    if not finite.class_map.agrees_with(class_map) or finite.uncounted != plan.uncounted:
        return "it counts the rounds in other classes, or corrects errors at another cost"
    if finite.measured and not np.array_equal(plan.seen, finite.block.counts):
        return "it was not made from the file's counts"
    frequencies = plan.classes.frequencies, finite.classes.frequencies
    if plan.grid is not None and not np.allclose(*frequencies, rtol=1e-9, atol=1e-25):
        return "it was not made for the simulated counts of the link that it names"
    return None


def _mismatch(class_map: ClassMap, plan: Plan) -> str | None:
    """How the class map would count rounds into classes that are not those of the proof."""
    count, secret = plan.classes.count, class_map.classes[SECRET]
    if len(class_map.names) != count or not all(isinstance(name, str) for name in class_map.names):
        return f"it must name {count} of them"
    if class_map.columns.are_paired != (plan.pairs is not None):
        return "only one of them counts pairs"
    if len(empty := np.setdiff1d(np.arange(count), class_map.classes)):
        return f"it counts no round in '{shorten(class_map.names[empty[0]])}'"
    if len(both := np.intersect1d(secret[secret >= 0], class_map.classes[REVEALED])):
        return f"it counts both secret and revealed rounds in '{shorten(class_map.names[both[0]])}'"
    if (class_map.entry[np.nonzero(secret >= 0)[1]] < 0).any():
        return "it keeps rounds secret that are not sifted"
    if (short := np.maximum(class_map.raw_bits, 0) < plan.raw_bits * (1 - 1e-12)).any():
        return f"'{shorten(class_map.names[short.argmax()])}' gives key that its rounds do not hold"
    return None
