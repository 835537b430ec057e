"""How close the solver comes to the optimum on links of high loss, with each BLAS kernel.

OpenBLAS chooses its kernel as it loads, so each gets a process. That prints one JSON object a link.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qkdrate
from benchmarks.markdown import header, row
from benchmarks.processes import run_python

_RELAY = Path(__file__).with_name("protocols") / "far_relay.yaml"
_KERNELS = ("", "Haswell", "Sandybridge")
_LINKS = 200


def relay_links() -> Iterator[dict[str, float]]:
    random = np.random.default_rng(0)
    for _ in range(_LINKS):
        shorter = random.uniform(18, 38)
        yield {
            "loss_A": shorter + random.uniform(0, 8),
            "loss_B": shorter,
            "mu_A": random.uniform(0.25, 0.6),
            "mu_B": random.uniform(0.15, 0.4),
            "nu_A": random.uniform(0.02, 0.1),
            "nu_B": random.uniform(0.02, 0.1),
            "dark": 10 ** random.uniform(-9, -7),
            "misalignment": random.choice([0, 0.005, 0.01]),
            "rotation": random.choice([0, 0.05, 0.1]),
            "cutoff": int(random.integers(6, 11)),
        }


def twin_field_links() -> Iterator[dict[str, float]]:
    for cutoff, mu in ((2, 0.02), (3, 0.01), (3, 0.05), (4, 0.02)):
        for loss in range(20, 131, 5):
            yield {"loss_db": loss, "mu": mu, "cutoff": cutoff}


_FAMILIES = {_RELAY: relay_links, Path("twin_field.yaml"): twin_field_links}


def table() -> None:
    header("Convergence", "file", "kernel", "links", "with key", "optimal", "median gap", "worst")
    for kernel in _KERNELS:
        run = run_python("-m", __name__, variables={"OPENBLAS_CORETYPE": kernel} if kernel else {})
        if run.status:
            raise SystemExit(run.errors)
        results = [json.loads(line) for line in run.output.splitlines()]
        for file in _FAMILIES:
            own = [result for result in results if result["file"] == file.name]
            gaps = [_relative_gap(result) for result in own]
            with_key = sum(bool(result["key_rate"]) for result in own)
            optimal = sum(result["status"] == "optimal" for result in own)
            cells = len(own), with_key, optimal, f"{np.median(gaps):.0e}", f"{max(gaps):.0e}"
            row(file.name, kernel or "default", *cells)


def _relative_gap(result: dict) -> float:
    """An optimal entropy of 0 has no relative gap to speak of."""
    if result["entropy"] and result["gap"] is not None:
        return result["gap"] / result["entropy"]
    return 0 if result["status"] == "optimal" else np.inf


if __name__ == "__main__":
    for file, links in _FAMILIES.items():
        for link in links():
            result = qkdrate.load(file).using(link).rate()
            fields = ("status", "key_rate", "entropy", "gap")
            print(json.dumps({"file": file.name} | {key: getattr(result, key) for key in fields}))
