"""The benchmarks' problems, each named by a string that a worker process can rebuild it from."""

from collections.abc import Iterator

import numpy as np

from qkdrate.problem import Problem
from qkdrate.protocol import read_protocol
from qkdrate.study.bundled import examples

BUNDLED = (
    "bb84.yaml",
    "six_state.yaml",
    "b92.yaml",
    "tilted_bb84.yaml",
    "bb84_lossy.yaml",
    "bb84_lab.yaml",
    "mdi_bb84.yaml",
    "advantage_distillation.yaml",
    "mubs.yaml,d=5,n=3",
    "mubs.yaml,d=8",
    "qpsk.yaml,cutoff=4",
    "qpsk.yaml,cutoff=7",
)

GROWTH = (
    *(f"mubs.yaml,d={d}" for d in (4, 8, 16, 32)),
    *(f"qpsk.yaml,cutoff={cutoff}" for cutoff in (5, 10, 20, 40)),
    *(f"random,n={n},m=16" for n in (16, 32, 64, 128)),
    *(f"random,n=32,m={m}" for m in (64, 256, 512)),
)


def build(name: str) -> Problem:
    """A matrix file's path, `bundled.yaml,parameter=value,...` or `random,n=...,m=...`."""
    if name.endswith((".mat", ".npz")):
        return read_protocol(name).compile().problem
    file, *assignments = name.split(",")
    settings = dict(assignment.split("=") for assignment in assignments)
    if file == "random":
        return unstructured(int(settings["n"]), int(settings["m"]))
    return read_protocol(examples()[file.removesuffix(".yaml")]).compile(settings).problem


def unstructured(size: int, count: int, real: bool = False, filtered: bool = False) -> Problem:
    """Dense random constraints on a random state, with a key bit and no symmetry to use."""
    random = np.random.default_rng(size + count)

    def gaussian(*shape: int) -> np.ndarray:
        return random.normal(size=shape) + (0 if real else 1j * random.normal(size=shape))

    factor = gaussian(size, size) * 0.5 ** np.arange(size)
    state = 0.9 * factor @ factor.conj().T / np.linalg.norm(factor) ** 2 + 0.1 * np.eye(size) / size
    operators = gaussian(count, size, size)
    operators = operators + operators.conj().swapaxes(1, 2)
    # One constraint sees the state itself, so that there is key to find.
    operators[0] = state
    values = np.einsum("mij,ji->m", operators, state).real
    kraus = np.diag(np.linspace(0.5, 1, size)) if filtered else np.eye(size)
    return Problem(kraus, np.arange(size) * 2 // size, operators, values)


def warm_ups() -> Iterator[Problem]:
    """Small problems that take each solver through its imports and compilations."""
    for real in (True, False):
        for filtered in (True, False):
            yield unstructured(4, 3, real, filtered)
    yield build("mubs.yaml,d=4")
    yield unstructured(10, 3)
