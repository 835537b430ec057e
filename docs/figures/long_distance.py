"""Draw the key of four protocols with a relay against distance, into the folder given."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qkdrate

DB_PER_KM = 0.2
#: For each bundled file, its label, and what gives it the same link and code as the others.
PROTOCOLS = {
    "mdi_decoy": ("decoy MDI", ("link", "dark_count"), "1e-8"),
    "twin_field": ("twin field", ("link", "dark_count"), "1e-8"),
    "sending_or_not": ("sending or not", ("statistics",), "all"),
    "mode_pairing": ("mode pairing", ("pairing", "span"), "1e5"),
}


def rates(name: str, distances: range) -> list[float]:
    _, path, value = PROTOCOLS[name]
    protocol = qkdrate.load(name, asymptotic=True)
    edits = (path, value), (("error_correction", "efficiency"), "1.1")
    protocol = qkdrate.Protocol(protocol.file, protocol.source.edited(edits))
    return [protocol.rate(loss_db=DB_PER_KM * km).key_rate or np.nan for km in distances]


if __name__ == "__main__":
    distances = range(25, 601, 25)
    figure = Figure(figsize=(6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for (name, (label, _, _)), marker in zip(PROTOCOLS.items(), "osD^", strict=True):
        values = rates(name, distances)
        axes.semilogy(distances, values, marker=marker, markersize=3.5, label=label)
        print(name, *(f"{km}: {rate:.3g}" for km, rate in zip(distances, values, strict=True)))
    bound = -np.log1p(-(10 ** (-DB_PER_KM * np.array(distances) / 10))) / np.log(2)
    axes.semilogy(distances, bound, "k--", linewidth=1, label="repeaterless bound")
    axes.set(xlabel="distance between the parties (km)", ylabel="key rate (bits per pulse)")
    axes.set(ylim=(1e-11, 1))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(sys.argv[1], "long-distance.png"), dpi=110)
