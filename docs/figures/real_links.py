"""Draw the bits a second of the two bundled real links, into the folder given."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qkdrate

#: For each system: its title, its distances, and the parameters that give it memory.
SYSTEMS = {
    "gated_diodes": ("Gated diodes, 1 GHz", range(0, 151, 5), ("hold_off", "afterpulse")),
    "time_bin_superconducting": (
        "Superconducting detectors, 2.5 GHz",
        range(90, 301, 5),
        ("dead_time", "shift"),
    ),
}

if __name__ == "__main__":
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for number, (name, (title, distances, memory)) in enumerate(SYSTEMS.items()):
        protocol = qkdrate.load(f"{name}.yaml")
        for style, label, changes in (("-", title, ()), ("--", "the same without memory", memory)):
            results = (protocol.rate(km=km, **dict.fromkeys(changes, 0)) for km in distances)
            speeds = [result.bits_per_second or np.nan for result in results]
            axes.semilogy(distances, speeds, f"C{number}{style}", label=label)
    axes.set(xlabel="Distance (km)", ylabel="Secret key (bits a second)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(sys.argv[1], "real-links.png"), dpi=110)
