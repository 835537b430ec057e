"""Draw the key of bb84_datasheet against each tolerance alone, into the folder given."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qkdrate

#: For each panel: the device, what the file says for a value x, the axis and its values.
PANELS = [
    (0, "intensities: x", "intensities (share)", np.linspace(0, 0.3, 9)),
    (0, "angle: x", "angle (rad)", np.linspace(0, 0.24, 9)),
    (0, "phase_uniformity: 1 - x", "1 − phase_uniformity", np.linspace(0, 0.32, 9)),
    (0, "leakage: x", "leakage", np.logspace(-10, -4, 7)),
    (0, "side_channel: x", "side_channel", np.logspace(-9, -3, 7)),
    (1, "efficiencies: x", "efficiencies (share)", np.linspace(0, 0.56, 8)),
    (1, "dark_count: [0, 1e-6 + x]", "dark_count from 0 to 1e-6 + x", np.logspace(-7, -4, 7)),
]


def lengths(folder: str, device: int, tolerance: str, values: np.ndarray) -> list[int]:
    text = qkdrate.examples()["bb84_datasheet"].read_text("utf-8")
    parts = re.split(
        r"    tolerances:\n(?:      .*\n)+", text.replace("parameters:", "parameters:\n  x: 0")
    )
    parts[device] += f"    tolerances:\n      {tolerance}\n"
    (path := Path(folder, "one.yaml")).write_text("".join(parts), "utf-8")
    return [qkdrate.load(path).rate(x=x).key_length for x in values]


if __name__ == "__main__":
    figure = Figure(figsize=(10, 5), layout="constrained")
    grid = figure.subplots(2, 4, sharey=True)
    with tempfile.TemporaryDirectory() as scratch:
        (exact,) = lengths(scratch, 0, "angle: x", np.zeros(1))
        for axes, (device, tolerance, label, values) in zip(grid.flat, PANELS, strict=False):
            shares = 100 * np.array(lengths(scratch, device, tolerance, values)) / exact
            axes.plot(values, shares, "o-", markersize=4)
            axes.set(xlabel=label, xscale="log" if values[0] else "linear", ylim=(0, 103))
            axes.grid(alpha=0.3)
            print(
                label, *(f"{x:.3g}: {share:.1f}%" for x, share in zip(values, shares, strict=True))
            )
    grid[-1, -1].remove()
    figure.supylabel("key (% of that of exact devices)")
    figure.suptitle("Passive decoy BB84 at 20 dB, 1e10 pulses")
    figure.savefig(Path(sys.argv[1], "tolerances.png"), dpi=100)
