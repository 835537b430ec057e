"""Two phase-randomised sources under an explicit attack, worked out from their phases."""

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import nnls
from scipy.stats import poisson

from qkdrate.model.slices import Chains
from qkdrate.protocol import read_protocol
from tests.witness.witness import ROUNDING, Secrecy, averages

SLICES, MOST = 4, 3
_KERNELS = {}


class Sliced:
    """Eve sees at most `MOST` photons from each source, and discards any round with more.

    The file states the `means` within the share `spread`, and a vacuum up to a tenth of that.
    """

    def __init__(self, random, *, paired, cutoff, spread=0.0, phases=None):
        self.random, self.paired, self.cutoff, self.spread = random, paired, cutoff, spread
        self.step = np.array([-1, 1, 1, -1] if paired else [1, -1])
        self.names = ["mu", "nu", "o"]
        self.means = random.uniform([0.4, 0.1, 0], [0.6, 0.2, 0], (2, 3))
        self.chances = random.dirichlet([8] * 3, 2)
        self.ends = self.means * (1 - spread), self.means * (1 + spread) + [0, 0, spread / 10]
        self.real = np.where(random.random((2, 3)) < 0.5, *self.ends)
        self.labels = list(itertools.product(range(3), repeat=1 + paired))
        one = [n for n in itertools.product(range(MOST + 1), repeat=1 + paired) if sum(n) <= MOST]
        self.fock = np.array([a + b for a, b in itertools.product(one, repeat=2)])
        self.announced = [(0, 0), (1, 1)] if paired else [(1,)]
        self.key = [(0, 2), (2, 0)] if paired else [(0,), (2,)]
        self.outcomes, self.phases = 4 if paired else 3, phases

    def text(self):
        def listed(labels):
            return "[" + ", ".join("+".join(self.names[n] for n in each) for each in labels) + "]"

        limits = f"{{mu: {self.spread}, nu: {self.spread}, o: [0, {self.spread / 10}]}}"
        lines = ["systems:"]
        for name, means, chances in zip("AB", self.means, self.chances, strict=True):
            lines.append(
                f"  {name}: {{pulses: {dict(zip(self.names, means.tolist(), strict=True))}, "
                f"probabilities: {chances.tolist()}, cutoff: {self.cutoff}, "
                f"tolerances: {{intensities: {limits}}}}}"
            )
        announced, clicks = listed(self.announced), "L+L, L+R, R+L, R+R" if self.paired else "L, R"
        lines += [
            "  C: {outcomes: [L, R]}",
            "pairing: {span: 10}" * self.paired,
            f"phase_slices: {{count: {SLICES}, key_photons: 9,",
            f"  announced: {{A: {announced}, B: {announced}}}}}",
            "link: {visibility: 0.9}",
            f"sifting: [{{A: {listed(self.key)}, B: {listed(self.key[::-1])}, C: [{clicks}]}}]",
            "key: A",
            "finite: {rounds: 1e9}",
        ]
        return "\n".join(lines)

    def amplitudes(self, first, second):
        """On each Fock vector, with the root of the chance of these labels."""
        means = np.append(self.real[0, list(first)], self.real[1, list(second)])
        chance = self.chances[0, list(first)].prod() * self.chances[1, list(second)].prod()
        return np.sqrt(chance * poisson.pmf(self.fock, means).prod(axis=1))

    def kernel(self, centre=None):
        """The mean of e^(i(n − m)·θ), with step·θ in the slice about `centre`, or else anywhere."""
        count = self.phases or 2 * MOST + 1
        circle = 2 * np.pi * np.arange(count) / count
        if centre is None:
            sliced, weights = circle, np.ones(count) / count
        else:
            nodes, weights = np.polynomial.legendre.leggauss(10)
            sliced, weights = centre + nodes * np.pi / SLICES, weights / 2
        if self.phases and centre is not None:
            sliced, weights = np.array([centre]), np.ones(1)
        free = np.array(list(itertools.product(circle, repeat=len(self.step) - 1)))
        kernel = 0
        for angle, weight in zip(sliced, weights, strict=True):
            first = (angle - free @ self.step[1:]) * self.step[0]
            kets = np.exp(1j * np.column_stack([first, free]) @ self.fock.T)
            kernel = kernel + weight * kets.T @ kets.conj() / len(free)
        return kernel

    def attack(self, favoured=None, each=2):
        """Kraus operators with their outcome, and one of `each` corrections that Eve announces.

        With pairing they are a filter, since she chooses the pairs; it passes `favoured` vectors.
        """
        count, size = each * self.outcomes, len(self.fock)
        height = 2 if self.paired else -(-size // count)
        kraus = self.random.normal(size=(count * height, size, 2)) @ [1, 1j]
        if not self.paired:
            kraus = np.linalg.qr(kraus)[0]
        elif favoured is not None:
            kraus = kraus * favoured(self.fock)
        corrections = self.random.uniform(0, 2 * np.pi, count)
        outcomes = np.arange(count) // each
        return list(zip(outcomes, corrections, kraus.reshape(count, height, size), strict=True))

    def statistics(self, attack):
        """By both labels, slice and outcome; and the chance that Eve lets a round through."""
        table = np.zeros((len(self.labels), len(self.labels), SLICES + 1, self.outcomes))
        if (kind := (self.paired, self.phases)) not in _KERNELS:
            centres = 2 * np.pi * np.arange(SLICES) / SLICES
            _KERNELS[kind] = self.kernel(), [self.kernel(centre) / SLICES for centre in centres]
        whole, sliced = _KERNELS[kind]
        for (a, first), (b, second) in itertools.product(enumerate(self.labels), repeat=2):
            is_announced = first in self.announced and second in self.announced
            kernels = dict(enumerate(sliced)) if is_announced else {SLICES: whole}
            sent = self.amplitudes(first, second)
            for (c, correction, kraus), (k, kernel) in itertools.product(attack, kernels.items()):
                seen = kraus * sent * self._turn(correction * is_announced)
                table[a, b, k, c] += np.vdot(seen, seen @ kernel).real
            if not self.paired:
                lost = self.chances[0, a] * self.chances[1, b] - sent @ sent
                table[a, b, list(kernels), -1] += lost / len(kernels)
        return table / table.sum(), table.sum()

    def secrecy(self, attack, passing):
        """Eve first measures which chain the light is in, which changes no statistics."""
        offsets = self.fock - np.outer(self.fock[:, 0] * self.step[0], self.step)
        chain = np.unique(offsets, axis=0, return_inverse=True)[1].ravel()
        # Without a slice the light is a mixture of Fock vectors.
        light = [sum(self.amplitudes(a, b) ** 2 for b in self.key) / passing for a in self.key]
        total = Secrecy(np.zeros(2), 0, 0)
        for kraus in (kraus for outcome, _, kraus in attack if self.paired or outcome < 2):
            parts = [(kraus[:, chain == n], chain == n) for n in range(chain.max() + 1)]
            parts = [(np.linalg.qr(k, mode="r"), at) for k, at in parts if k.any()]
            total += Secrecy.of_eve(
                [block_diag(*(k * each[at] @ k.conj().T for k, at in parts)) for each in light]
            )
        return total

    def check(self, attack, folder, monkeypatch):
        """Build the model's state as the proof does, and check it.

        Return the real statistics, and the share of the real entropy that the model keeps.
        """
        chains, finite = self._compiled(folder, monkeypatch)
        problem, (table, passing) = finite.classes.problem, self.statistics(attack)
        classes, count = finite.class_map.classes.max(axis=0)[0], finite.classes.count
        assert not table.ravel()[classes < 0].any()
        real = np.bincount(classes[classes >= 0], table.ravel()[classes >= 0])
        wanted = np.append(real[:-1], problem.lower[count - 1 :])
        # The marginal gives each projector the same average, such that the trace is 1.
        core = self._core(attack, chains, passing) * (wanted[count - 1 :].max(initial=0) or 1)
        state = _completed(problem, core, wanted)
        model, truth = Secrecy.of_model(problem, state, 2), self.secrecy(attack, passing)
        assert (model.symbols <= truth.symbols + ROUNDING).all(), "key from too many rounds"
        assert model.von_neumann <= truth.von_neumann + ROUNDING, "too much entropy"
        assert model.renyi <= truth.renyi + ROUNDING, "too much Rényi entropy"
        return table, model.von_neumann / (truth.von_neumann or 1)

    def _turn(self, correction):
        return np.exp(1j * correction * self.step[0] * self.fock[:, 0])

    def _compiled(self, folder, monkeypatch):
        built, device = [], Chains.device
        monkeypatch.setattr(
            Chains, "device", lambda *given: built.append(given[0]) or device(*given)
        )
        (path := folder / "sliced.yaml").write_text(self.text())
        finite = read_protocol(path).compile().finite
        return built[-1], finite

    def _core(self, attack, chains, passing):
        """On the Fock vectors within the cut-off, turned by each correction."""
        at = (chains.vectors[:, None] == self.fock).all(axis=2).argmax(axis=1)
        assert (self.fock[at] == chains.vectors).all()
        scale = np.ones(len(at))
        if self.paired:
            for mode, photons in enumerate(chains.vectors.T):
                least = np.min([poisson.pmf(photons[:, None], e[mode // 2]) for e in self.ends], 0)
                scale *= np.sqrt(least @ self.chances[mode // 2] / passing**0.25)
        core = 0
        for c, correction, kraus in attack:
            seen = (kraus * self._turn(correction))[:, at] * scale
            block = (seen.T @ seen.conj()) * (chains.blocks[:, None] == chains.blocks)
            core = core + np.kron(block, np.diag(np.arange(self.outcomes) == c))
        return core


def _completed(problem, core, wanted):
    """With weights from 0 up on the further basis states, so that all rows and the trace hold."""
    first, operators, size = len(core), problem.operators, problem.dimension
    state = sparse.csr_array(core)
    state.resize((size, size))
    later, matrix = operators.row >= first, np.zeros((len(wanted) + 1, size - first))
    matrix[operators.index[later], operators.row[later] - first] = operators.value[later].real
    matrix[-1] = 1
    missing = np.append(wanted - averages(problem, state), 1 - core.trace().real)
    weights, miss = nnls(matrix, missing, maxiter=50 * size)
    assert miss < ROUNDING, "no state of the model has these statistics"
    return sparse.csr_array(state + sparse.diags_array(np.append(np.zeros(first), weights)))
