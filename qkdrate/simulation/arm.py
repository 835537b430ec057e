"""One stretch of fibre or free space."""

from dataclasses import dataclass, field

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum import linalg
from qkdrate.quantum.states import phase


@dataclass(frozen=True)
class Arm:
    """The settings of a `link`, as docs/devices.md defines them."""

    transmittance: float
    dark_count: float
    #: One value, or one for each of the receiver's bases.
    misalignment: float | Array
    excess_noise: float
    rotation: float
    phase: float
    background: float
    #: Of the relay at its end.
    visibility: float = field(default=1.0, kw_only=True)

    def transfer(self, modes: int) -> Array:
        """What the arm does to a row of amplitudes, loss and misalignment aside."""
        if modes != 2:
            return np.eye(modes) * phase(self.phase)
        turn = phase(self.rotation)
        matrix = np.array([[turn.real, turn.imag], [-turn.imag, turn.real]])
        return linalg.real_if_exact(matrix * phase(self.phase))
