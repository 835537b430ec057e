"""Draw the key of finite-size QPSK against distance, into the folder given."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import qkdrate

FILE = "qpsk_finite.yaml"
# The distances in km for each power of ten of the rounds, closer where the key runs out.
DISTANCES = {
    7: [0, 5, 10, 15, 20, 23, 24],
    8: [0, 5, 10, 20, 30, 35, 40, 42],
    9: [0, 5, 10, 20, 30, 40, 50, 55, 60, 62],
    11: [0, 5, 10, 20, 30, 40, 60, 80, 90, 100, 104],
}


def rates(protocol: qkdrate.Protocol, distances: list[int]) -> list[float]:
    found = [row.key_rate for row in qkdrate.sweep(protocol, {"distance": distances})]
    print(dict(zip(distances, found, strict=True)), flush=True)
    return [rate or float("nan") for rate in found]


def draw(folder: str) -> None:
    figure = Figure(figsize=(6.8, 4.6), layout="constrained")
    axes, distances = figure.subplots(), [0, 5, 10, 20, 30, 40, 60, 90, 120]
    axes.plot(
        distances, rates(qkdrate.load(FILE, asymptotic=True), distances), "k", label="asymptotic"
    )
    for power, distances in reversed(DISTANCES.items()):
        found = rates(qkdrate.load(FILE).using({"rounds": 10**power}), distances)
        axes.plot(distances, found, "o-", markersize=4, label=f"1e{power} rounds")
    axes.set(yscale="log", xlabel="distance (km)", ylabel="key rate (bits per signal)")
    axes.set_title("Finite-size QPSK with a receiver of bounded range")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(folder, "finite-qpsk.png"), dpi=110)


if __name__ == "__main__":
    draw(sys.argv[1])
