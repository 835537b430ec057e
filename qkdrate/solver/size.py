"""A state about as large in every direction as the constraints allow."""

from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout


class Size:
    """ρ = (n + `pressure`)⁻¹ = `factor`·`factor`†. Raises LinAlgError if that is not positive."""

    def __init__(self, layout: Layout, pressure: Array | None = None) -> None:
        self._layout, self.pressure = layout, pressure
        levels = layout.sizes.sum()
        if pressure is None:
            self.factor = layout.identity.astype(layout.dtype) / levels**0.5
            return
        inverse: Array = pressure.astype(layout.dtype)
        inverse[layout.diagonal] += levels
        roots = [np.linalg.inv(dagger(np.linalg.cholesky(s))) for s in layout.split(inverse)]
        self.factor = layout.join(roots) * layout.occupied[layout.column_level]

    @cached_property
    def amplitude(self) -> Array:
        """√ρ_jj on each padded level."""
        return np.sqrt(self._layout.row_sums(np.abs(self.factor) ** 2))

    @cached_property
    def envelope(self) -> Array:
        """A bound on each coordinate."""
        layout = self._layout
        return self.amplitude[layout.upper_row] * self.amplitude[layout.upper_column]
