"""The systems of a file together: the space that its operators act on, and their assembly."""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.builtins.kets import level_ket
from qkdrate.language.lifted import Lifted, widen
from qkdrate.language.limits import check_dimension
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_array,
    as_matrix,
    as_projector_or_matrix,
    describe,
    is_array,
    is_row,
    needed,
)
from qkdrate.model import receivers
from qkdrate.model.assembly import Assembly
from qkdrate.model.device import Device
from qkdrate.model.memory import with_classical_states
from qkdrate.model.operators import Registers
from qkdrate.premise import BUT_FOR_MEMORY, DEVICES, Premise
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.memory import Effect
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.devices.tolerances import INDEPENDENT, SEPARATE_SOURCES, Stated
from qkdrate.quantum import linalg

Operator = Lifted | Array
#: Which intensity each system sends: 0 for one that has no choice.
Setting = tuple[int, ...]

MAX_SYSTEMS = 12
MAX_LEVELS = 200_000
# Corners are taken for this many detectors of a receiver, and for fewer where the state would
# otherwise have more than so many entries.
_MOST_CORNERED, _WORTH_CORNERS = 6, 60_000
_MOST_ENTRIES = 1_500_000


class Space:
    """`dimension` is the one that the file sees. The assembly has more or fewer basis states."""

    def __init__(self, systems: list[System]) -> None:
        if len(systems) > MAX_SYSTEMS:
            raise InputError(f"there are more than {MAX_SYSTEMS} systems, the limit.")
        self.systems = systems
        self.dimensions = tuple(system.dimension for system in systems)
        self.dimension = math.prod(self.dimensions)
        self.devices = self._fitting_devices()
        widest = math.prod(int(np.bincount(device.blocks).max()) for device in self.devices)
        check_dimension(widest, "the largest block of the problem")
        if (size := math.prod(device.size for device in self.devices)) > MAX_LEVELS:
            raise InputError(
                f"the problem has {size:,} levels, above the limit of {MAX_LEVELS:,}. "
                "Lower a cutoff, or use fewer signals or intensities."
            )
        self.sources = [system.source for system in systems if system.source]
        self.labelled = [system for system in systems if system.labels]
        self.with_intensities = [s for s in systems if s.source and s.source.intensities]
        self.with_mixed_signals = [s for s in systems if s.source and s.source.ensemble]
        self.name = "⊗".join(system.name for system in systems)

    @cached_property
    def settings(self) -> list[Setting]:
        return list(itertools.product(*(range(device.shape[0]) for device in self.devices)))

    @cached_property
    def simulated_shares(self) -> Array:
        """Of the settings. A source that states none nearly always sends its first intensity."""
        shares = (np.eye(len(s.chances))[0] if s.shares is None else s.shares for s in self.sources)
        return np.asarray(linalg.kron(share[None] for share in shares)[0])

    @property
    def premises(self) -> list[Premise]:
        lasers = any(s.amplitudes is not None or s.photon_numbers is not None for s in self.sources)
        premises = []
        for system in self.systems:
            premises += system.premises
            if lasers and system.kind in ("measurement", "dimension"):
                text = (
                    f"It is an assumption that the light at {system.name} can be described by "
                    f"{system.dimension} levels."
                )
                premises.append(Premise(f"{system.name}.dimension", text))
        if self.memory:
            stated = ", ".join(dict.fromkeys(f"{e.path[0]} of {e.system}" for e in self.memory))
            premises.append(replace(DEVICES, text=f"{BUT_FOR_MEMORY}{stated}."))
        text = INDEPENDENT.text + " Only the stated correlations are exempt." * (self.groups > 1)
        premises += [replace(INDEPENDENT, text=text)] * bool(self.tolerances)
        erring = any(source.tolerances or source.correlations for source in self.sources)
        return premises + [SEPARATE_SOURCES] * (erring and len(self.sources) > 1)

    @property
    def tolerances(self) -> tuple[Stated, ...]:
        stated = []
        for system in self.systems:
            receiver, photons = system.receiver, None
            if isinstance(receiver, Detectors) and receiver.array.model == "flags":
                photons = receiver.photons
            stated += [Stated(system.name, tolerance, photons) for tolerance in system.tolerances]
        return tuple(stated)

    @property
    def memory(self) -> tuple[Effect, ...]:
        return tuple(effect for system in self.systems for effect in system.memory)

    @property
    def is_paired(self) -> bool:
        """Whether a round is a pair of slots that Eve's announcements chose."""
        return False

    @property
    def possible(self) -> Array:
        """Whether each joint outcome can occur, whatever the sources' probabilities."""
        return np.ones(math.prod(len(system.labels) for system in self.labelled), bool)

    @property
    def history_counts(self) -> tuple[str, ...]:
        """What a log must count beside the outcomes. Only a dead time calls for any."""
        names = ("crowded", "dropped")[: 1 + self.has_afterpulses]
        return names * any(system.proven_recovery.dead_time for system in self.systems)

    @property
    def has_afterpulses(self) -> bool:
        return any(system.proven_recovery.afterpulse for system in self.systems)

    @property
    def groups(self) -> int:
        """Rounds that lie so far apart are independent, given all the others."""
        return max((s.correlations.groups for s in self.sources if s.correlations), default=1)

    @property
    def is_widened(self) -> bool:
        """Whether the model has basis states that the file does not see."""
        return bool(self.tolerances or self.memory)

    def setting_name(self, setting: int) -> str:
        """The names of the intensities, or nothing if there are none."""
        chosen = zip(self.systems, self.settings[setting], strict=True)
        return ", ".join(
            list(system.source.intensities)[number]
            for system, number in chosen
            if system.source and system.source.intensities
        )

    def intensity_column(self, system: System) -> str:
        """What a file of counts calls the intensity of this source."""
        return "intensity" if len(self.with_intensities) == 1 else f"intensity_{system.name}"

    def lift(self, position: int, x: Value) -> Operator:
        """What a system's name does: x on that system, and the identity on the others."""
        system = self.systems[position]
        if isinstance(x, str):
            if x not in system.members:
                raise InputError(system.unknown_label(x))
            factor = system.effects[list(system.members[x])].sum(axis=0)
        elif (source := system.source) and (source.ensemble or len(set(source.phases)) > 1):
            # Its basis states include a purification, which the sender does not read.
            if not isinstance(x, NUMBER):
                kind = "density matrices" if source.ensemble else "decoys"
                raise InputError(f"{system.name} has {kind}, so give a label or its number here.")
            factor = system.effects[level_ket(x, len(system.labels)).argmax()]
        elif isinstance(x, NUMBER):
            factor = as_projector_or_matrix(level_ket(x, system.dimension))
        elif is_array(x):
            factor = as_projector_or_matrix(x) if is_row(x) else as_matrix(x)
        else:
            raise needed("a matrix, ket, level or label", x)
        if factor.shape[1] != system.dimension:
            levels = " (one for each signal)" if system.source else ""
            raise InputError(
                f"{describe(as_array(x))}, but {system.name} has {system.dimension} levels{levels}."
            )
        if len(factor) == system.dimension:
            return Lifted.local(self.dimensions, {position: factor})
        check_size("this operator", entries=self.dimension**2 // system.dimension * len(factor))
        before, after = self.dimensions[:position], self.dimensions[position + 1 :]
        return linalg.kron([np.eye(math.prod(before)), factor, np.eye(math.prod(after))])

    def operator(self, value: Value, *, weighted: bool = False) -> Operator:
        """A square operator on all systems. A number or a ket may stand for one."""
        if isinstance(value, NUMBER):
            return Lifted.identity(self.dimensions, value)
        if isinstance(value, Lifted):
            return value
        if self.with_mixed_signals:
            name = self.with_mixed_signals[0].name
            raise InputError(
                f"{name} has density matrices, so build this from its labels, as in {name}(0)."
            )
        if is_row(value):
            matrix = as_projector_or_matrix(value, weighted=weighted)
        else:
            matrix = as_matrix(value)
        if matrix.shape != (self.dimension, self.dimension):
            raise self.misfit(as_array(value))
        return matrix

    def misfit(self, array: Array) -> InputError:
        fitting = [f"{s.name}(...)" for s in self.systems if s.dimension == array.shape[-1]]
        advice = " or ".join(fitting) or "kron(...) with a factor for each system"
        return InputError(
            f"{describe(array)}, but the systems {self.name} are "
            f"{self.dimension}×{self.dimension}. Write {advice}."
        )

    def matrix(self, operator: Operator) -> Array:
        """The dense matrix, for one use."""
        if isinstance(operator, Lifted):
            return operator.on(list(range(len(self.systems))))
        return operator

    def root(self, positive: Operator) -> Array:
        """R with R†R = `positive`, found on just the systems that it acts on."""
        if not isinstance(positive, Lifted):
            return linalg.root(positive)
        systems = positive.systems
        return widen(linalg.root(positive.on(systems)), self.dimensions, systems)

    def tagged_coherence(self, matrix: Array) -> Array:
        """The matrix's coherence between signals that Eve is sometimes told apart."""
        levels = np.unravel_index(np.arange(self.dimension), self.dimensions)
        differ = np.zeros(matrix.shape, bool)
        for system, level in zip(self.systems, levels, strict=True):
            if system.mixture is not None and system.mixture.low[0, system.mixture.tagged].any():
                differ |= level[:, None] != level
        return matrix * differ

    def acts_on(self, operator: Operator) -> set[int]:
        """The systems on which an operator is not the identity, however it was written."""
        systems = list(range(len(self.systems)))
        if isinstance(operator, Lifted):
            systems, operator = operator.systems, operator.on(operator.systems)
        sizes = [self.dimensions[system] for system in systems]
        found = set()
        for axis, system in enumerate(systems):
            local = np.moveaxis(operator.reshape(sizes * 2), (axis, axis + len(sizes)), (-2, -1))
            if linalg.largest(local - local[..., :1, :1] * np.eye(sizes[axis])) > linalg.TOLERANCE:
                found.add(system)
        return found

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(
            {s.name: device for s, device in zip(self.systems, self.devices, strict=True)}
        )

    def pull_back(self, matrix: Array) -> Entries:
        """An operator on the file's space, at the first intensity, as one on the assembly."""
        if self.is_widened:
            raise self.refusal(
                "constraints", "Describe the measurements, and give their statistics"
            )
        return self._registers.operator(matrix)

    def pull_back_rows(self, rows: Array) -> Entries:
        """The same for Kraus operators."""
        if self.is_widened:
            raise self.refusal("a key_map", "Write sifting and key instead")
        return self._registers.kraus(rows)

    def refusal(self, what: str, advice: str) -> InputError:
        return InputError(
            f"{what} cannot be combined with {self._stated()}: only the outcomes of such devices "
            f"are bounded. {advice}."
        )

    @cached_property
    def _registers(self) -> Registers:
        return Registers(self.assembly, [system.mixture for system in self.systems])

    def _fitting_devices(self) -> list[Device]:
        for cornered in range(_MOST_CORNERED, -1, -1):
            devices = [_device(system, cornered) for system in self.systems]
            entries = math.prod(int((np.bincount(device.blocks) ** 2).sum()) for device in devices)
            if entries <= _WORTH_CORNERS or not self.is_widened:
                return devices
        if entries > _MOST_ENTRIES or math.prod(device.size for device in devices) > MAX_LEVELS:
            raise InputError(
                f"with {self._stated()}, the state has {entries:,} entries, and the limit is "
                f"{_MOST_ENTRIES:,} on {MAX_LEVELS:,} levels. Lower a cutoff, or use fewer signals "
                "or intensities."
            )
        return devices

    def _stated(self) -> str:
        names = [f"{stated.tolerance.key} of {stated.system}" for stated in self.tolerances]
        stated = [f"the tolerance{'s' * (len(names) > 1)} {' and '.join(names)}"] * bool(names)
        return " and ".join(stated + [f"{e.path[0]} of {e.system}" for e in self.memory])


def _device(system: System, cornered: int) -> Device:
    device, receiver, recovery = system.device, system.receiver, system.proven_recovery
    if isinstance(receiver, Detectors) and system.tolerances:
        device = receivers.threshold(receiver.box, receiver.photons, cornered)
    if not recovery:
        return device
    is_blind = bool(recovery.hold_off or recovery.dead_time)
    return with_classical_states(device, blind=is_blind, afterpulses=bool(recovery.afterpulse))
