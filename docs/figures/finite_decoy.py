"""Draw finite-size decoy BB84 beside the usual formula, into the folder given."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import differential_evolution
from scipy.special import entr

import qkdrate

FILE, SETTINGS = "bb84_decoy_finite.yaml", ["mu", "nu", "p_mu", "p_nu", "pz"]
DARK_COUNT, MISALIGNMENT, EFFICIENCY, EPSILON = 6e-7, 0.005, 1.16, 5e-11
# The losses in dB for each power of ten of the rounds, closer where the key runs out.
LOSSES = {
    6: [0, 5, 10, 15, 18, 20, 21],
    8: [0, 10, 20, 30, 34, 36, 38],
    10: [0, 10, 20, 30, 40, 43, 45, 46],
    12: [0, 10, 20, 30, 40, 44, 46, 47],
}


def h(p: float) -> float:
    return float(entr(p) + entr(1 - p)) / np.log(2)


def formula(settings: np.ndarray, loss_db: float, rounds: float) -> float:
    """The length of Lim, Curty, Walenta, Xu and Zbinden, Phys. Rev. A 89, 022307 (2014)."""
    mu, nu, p_mu, p_nu, pz = settings
    means, shares = np.array([mu, nu, 0]), np.array([p_mu, p_nu, 1 - p_mu - p_nu])
    if shares[2] <= 0 or nu >= mu:
        return -rounds
    arriving = np.outer([1 - MISALIGNMENT, MISALIGNMENT], means * 10 ** (-loss_db / 10))
    right, wrong = -np.expm1(np.log1p(-DARK_COUNT) - arriving)
    clicks = rounds * shares * (right + wrong - right * wrong)
    errors = rounds * shares * wrong * (1 - right / 2)
    no_photon, one_photon = shares @ np.exp(-means), shares @ (means * np.exp(-means))

    def limits(counts: np.ndarray) -> np.ndarray:
        margin = np.sqrt(counts.sum() / 2 * np.log(21 / EPSILON))
        return np.exp(means) / shares * [counts - margin, counts + margin]

    def fewest(counts: np.ndarray) -> tuple[float, float]:
        low, high = limits(counts)
        vacuum = max(low[2], 0)
        single = low[1] - high[2] - (nu / mu) ** 2 * (high[0] - vacuum)
        return no_photon * vacuum, one_photon * single * mu / (nu * (mu - nu))

    (empty, kept), (_, tested) = fewest(pz**2 * clicks), fewest((1 - pz) ** 2 * clicks)
    if min(kept, tested) <= 1:
        return -rounds / 2 + min(kept, tested)
    low, high = limits((1 - pz) ** 2 * errors)
    rate = min(one_photon * (high[1] - max(low[2], 0)) / nu / tested, 0.5)
    spread, variance = 1 / kept + 1 / tested, rate * (1 - rate)
    rate += np.sqrt(
        spread * variance / np.log(2) * np.log2(spread / variance * (21 / EPSILON) ** 2)
    )
    leak = EFFICIENCY * pz**2 * clicks.sum() * h(errors.sum() / clicks.sum())
    overhead = 6 * np.log2(21 / EPSILON) + np.log2(2 / EPSILON)
    return float(empty + kept * (1 - h(min(rate, 0.5))) - leak - overhead)


def best_formula(loss_db: float, rounds: float) -> float:
    ranges = [(0.1, 1), (0.02, 0.5), (0.01, 0.98), (0.01, 0.9), (0.5, 0.99)]
    found = differential_evolution(
        lambda x: -formula(x, loss_db, rounds), ranges, seed=0, tol=1e-3, maxiter=200
    )
    return max(-found.fun, 0) / rounds


def optimised(protocol: qkdrate.Protocol, losses: list[float]) -> list[float]:
    rows = qkdrate.sweep(protocol.using(optimize=SETTINGS), {"loss_db": losses}, jobs=2)
    return [row.key_rate for row in rows]


def draw(folder: str) -> None:
    figure = Figure(figsize=(6.8, 4.6), layout="constrained")
    axes = figure.subplots()
    losses = [*LOSSES[12], 47.5]
    axes.plot(
        losses, optimised(qkdrate.load(FILE, asymptotic=True), losses), "k", label="asymptotic"
    )
    for power, losses in LOSSES.items():
        ours = optimised(qkdrate.load(FILE).using({"rounds": 10**power}), losses)
        (line,) = axes.plot(losses, ours, "o-", markersize=4, label=f"1e{power} rounds")
        dense = range(losses[-1] + 1)
        theirs = [best_formula(loss, 10**power) for loss in dense]
        axes.plot(dense, theirs, "--", color=line.get_color())
        for loss, rate in zip(losses, ours, strict=True):
            print(f"1e{power} rounds at {loss} dB: {rate:.4g}, against {theirs[loss]:.4g}")
    axes.plot([], [], "--", color="grey", label="formula of Lim et al.")
    axes.set(yscale="log", ylim=(1e-7, 1), xlabel="loss (dB)", ylabel="key rate (bits per signal)")
    axes.set_title("Finite-size BB84 with decoy states")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(Path(folder, "finite-decoy.png"), dpi=110)


if __name__ == "__main__":
    draw(sys.argv[1])
