"""A laboratory's samples, as the counts that a protocol needs."""

import os
from collections.abc import Callable

from qkdrate.data.samples.binning import Binned
from qkdrate.study.loading import Overrides, Protocol
from qkdrate.study.paths import PathLike, Paths, read_source
from qkdrate.study.running.threads import one_blas_thread


def bin_samples(
    protocol: PathLike,
    samples: PathLike,
    vacuum_variance: float,
    parameters: Overrides | None = None,
    *,
    allow_read: Paths = (),
    on_progress: Callable[[int], None] = lambda read: None,
) -> Binned:
    """Count the rounds of a CSV or .npy file by the labels of a protocol's heterodyne receiver.

    `vacuum_variance` is that of shot noise alone in one quadrature, in the units of the samples.
    The protocol's `data` need not exist yet. `on_progress` is told how many bytes have been read.
    """
    file = os.fspath(protocol)
    chosen = Protocol(file, read_source(file, allow_read, counts=False)).using(parameters)
    with one_blas_thread():
        binning = chosen.source.binning(chosen.overrides)
        return binning.read(os.fspath(samples), vacuum_variance, on_progress)
