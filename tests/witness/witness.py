"""The state of the compiled problem that stands for an experiment, and what is required of it."""

import itertools
import os
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from tests.attacks.conftest import secrecy
from tests.closed_forms import sandwiched_theta
from tests.witness import adapter
from tests.witness.receiver_map import channel_of
from tests.witness.source_map import vectors_of

#: s of the Rényi order 1/(1 − s).
ORDER = 0.2
#: Of probabilities and entropies per round, and of the constraints that have the scale 1.
ROUNDING, CONSTRAINT_ROUNDING = 1e-10, 1e-7


def draws(count):
    return pytest.mark.parametrize("seed", range(int(os.environ.get("QKDRATE_DRAWS", count))))


@dataclass
class Secrecy:
    """Of some rounds: each symbol's probability, H(key | Eve) times theirs, and p − θ for Rényi."""

    symbols: np.ndarray
    von_neumann: float
    renyi: float

    @classmethod
    def of_eve(cls, states):
        symbols = np.array([state.trace().real for state in states])
        if not symbols.any():
            return cls(symbols, 0, 0)
        entropy = renyi = 0
        for members in _connected(sparse.csr_array(sum(states))):
            for block in members:
                parts = [state[np.ix_(block, block)] for state in states]
                if (total := sum(parts).trace().real) > 1e-18:
                    entropy += secrecy(parts)
                    renyi += total - sandwiched_theta(parts, ORDER)
        return cls(symbols, entropy, renyi)

    @classmethod
    def of_model(cls, problem, state, symbols, rows=None):
        """D(G(ρ) ‖ Z(G(ρ))) and Tr G(ρ) − Tr Z(G(ρ)^(1−s))^α, on these rows of G."""
        entries, size = problem.kraus_entries, len(problem.key)
        operator = np.zeros(size, int)
        operator[entries.row] = entries.index
        assert (operator[entries.row] == entries.index).all()
        values = entries.value if rows is None else entries.value * rows[entries.row]
        kraus = sparse.csr_array((values, (entries.row, entries.column)), (size, state.shape[0]))
        image = (kraus @ state @ kraus.conj().T).tocoo()
        kept = operator[image.row] == operator[image.col]
        image = sparse.csr_array(
            (image.data[kept], (image.row[kept], image.col[kept])), image.shape
        )
        entropy = renyi = 0
        for members in _connected(image):
            blocks, key = _blocks(image, members), problem.key[members]
            same = key[:, :, None] == key[:, None]
            values, vectors = np.linalg.eigh(blocks)
            values = values * (values > 1e-15 * values[:, -1:])
            entropy += _entropy(np.linalg.eigvalsh(blocks * same)) - _entropy(values)
            power = vectors * values[:, None] ** (1 - ORDER) @ vectors.conj().mT
            pinched = np.maximum(np.linalg.eigvalsh(power * same), 0)
            renyi += values.sum() - (pinched ** (1 / (1 - ORDER))).sum()
        return cls(np.bincount(problem.key, image.diagonal().real, symbols), entropy, renyi)

    def __add__(self, other):
        entropies = self.von_neumann + other.von_neumann, self.renyi + other.renyi
        return Secrecy(self.symbols + other.symbols, *entropies)

    def __mul__(self, share):
        return Secrecy(self.symbols * share, self.von_neumann * share, self.renyi * share)


class Witness:
    def __init__(self, experiment, folder):
        self.experiment, self.model = experiment, adapter.compiled(experiment.write(folder))
        problem = self.model.problem
        real = {f"P({experiment.name(*at)})": p for at, p in experiment.probabilities.items()}
        assert set(real) <= set(problem.names)
        self.counted = np.array([name in real for name in problem.names])
        # Only the balance of afterpulses is an inequality.
        assert ((problem.lower == problem.upper) | np.isinf(problem.upper))[~self.counted].all()
        self.real = np.array(list(map(real.get, problem.names, problem.lower)))
        # The marginal gives each projector the same average, such that the trace is 1.
        core = _core(experiment, self.model.devices) * (
            self.real[~self.counted].max(initial=0) or 1
        )
        self.state = _with_slacks(problem, core, self.real)

    def check(self, *, tight=False, every_round=False):
        """If the model is `tight` here, it loses no entropy. `every_round` that is kept is in G."""
        self.check_state()
        values = averages(self.model.problem, self.state)
        assert abs(values - self.real)[self.counted].max() < ROUNDING, "other statistics"
        real = {name: Secrecy.of_eve(each) for name, each in self.experiment.eves_states.items()}
        total = reduce(Secrecy.__add__, real.values())
        pairs = [(Secrecy.of_model(self.model.problem, self.state, len(total.symbols)), total)]
        if (classes := self.model.classes) is not None:
            model, expected = self.class_probabilities()
            assert abs(model - expected).max() < ROUNDING, "other statistics of the classes"
            assert abs(classes.frequencies - expected[:-1]).max() < ROUNDING
            names = self.model.class_names
            assert {names[n] for n in np.flatnonzero(classes.keyed)} <= set(real)
            pairs += [
                (self.of_class(name, len(each.symbols)), each * (1 - self.experiment.test))
                for name, each in real.items()
            ]
        for model, truth in pairs:
            assert (model.symbols <= truth.symbols + ROUNDING).all(), "key from too many rounds"
            assert model.von_neumann <= truth.von_neumann + ROUNDING, "too much entropy"
            assert model.renyi <= truth.renyi + ROUNDING, "too much Rényi entropy"
            if tight:
                assert model.von_neumann == pytest.approx(truth.von_neumann, abs=10 * ROUNDING)
                assert model.renyi == pytest.approx(truth.renyi, abs=10 * ROUNDING)
            if every_round:
                assert model.symbols == pytest.approx(truth.symbols, abs=ROUNDING)
        assert not tight or total.von_neumann > 1e-4, "the attack leaves nothing to compare"

    def check_state(self):
        """It is a state, and it meets every constraint, those of the data included."""
        state, problem = self.state, self.model.problem
        for members in _connected(state):
            assert np.linalg.eigvalsh(_blocks(state, members)).min() > -1e-13
        values, size = averages(problem, state), self.real[~self.counted].max(initial=0) or 1
        excess = np.maximum(problem.lower - values, values - problem.upper)
        excess /= np.where(self.counted, ROUNDING, CONSTRAINT_ROUNDING * size)
        assert excess.max() < 1, f"the state breaks {problem.names[excess.argmax()]}"
        assert state.trace() == pytest.approx(1, abs=CONSTRAINT_ROUNDING)
        if (classes := self.model.classes) is not None:
            excess = (averages(classes.problem, state) - classes.problem.lower)[classes.count - 1 :]
            assert abs(excess).max(initial=0) < CONSTRAINT_ROUNDING * size

    def class_probabilities(self):
        """The model's and the real ones."""
        classes, real = self.model.classes, self.experiment.class_probabilities()
        listed = averages(classes.problem, self.state)[: classes.count - 1]
        real = np.array([real[name] for name in self.model.class_names])
        assert real.sum() == pytest.approx(1, abs=ROUNDING)
        return np.append(listed, 1 - listed.sum()), real

    def of_class(self, name, symbols):
        classes = self.model.classes
        rows = classes.owner == self.model.class_names.index(name)
        return Secrecy.of_model(classes.problem, self.state, symbols, rows)


def averages(problem, state):
    operators = problem.operators
    products = operators.value * state[operators.column, operators.row]
    return np.bincount(operators.index, products.real, len(operators))


def _core(experiment, devices):
    """Eve's attack on the vectors of the sources' basis states, then each receiver's channel."""
    count, attack = len(experiment.sources), experiment.attack
    sources = map(vectors_of, experiment.sources, devices[:count])
    channels = map(channel_of, experiment.receivers, devices[count:])
    outputs, channels = _tensor_blocks(channels)
    places = np.hstack([np.reshape(np.meshgrid(m, m, indexing="ij"), (2, -1)) for m, _ in channels])
    channel = np.vstack([block.reshape(len(block) ** 2, -1) for _, block in channels])
    inputs, components = _tensor_blocks(sources)
    rows, columns, values = [], [], []
    for states, vectors in components if count else [(np.zeros(1, int), np.ones((1, 1, 1)))]:
        size, light = len(states), len(attack)
        attacked = np.tensordot(vectors, attack, (1, 2)).swapaxes(1, 2).reshape(size * light, -1)
        joint = (attacked @ attacked.conj().T).reshape(size, light, size, light).swapaxes(1, 2)
        values.append((joint.reshape(size**2, -1) @ channel.T).ravel())
        rows.append(np.add.outer(np.repeat(states, size) * outputs, places[0]).ravel())
        columns.append(np.add.outer(np.tile(states, size) * outputs, places[1]).ravel())
    rows, columns, values = map(np.concatenate, (rows, columns, values))
    return sparse.csr_array((values, (rows, columns)), (inputs * outputs,) * 2)


def _tensor_blocks(systems):
    """The joint dimension, and the basis states and tensor product of each choice of blocks."""
    dimension, joint = 1, [(np.zeros(1, int), 1)]
    for blocks in systems:
        ends = np.cumsum([len(block) for block in blocks])
        joint = [
            (
                np.add.outer(states * ends[-1], np.arange(end - len(block), end)).ravel(),
                np.kron(product, block),
            )
            for (states, product), (end, block) in itertools.product(
                joint, zip(ends, blocks, strict=True)
            )
        ]
        dimension *= ends[-1]
    return dimension, joint


def _with_slacks(problem, core, wanted):
    """Each basis state after the core is a number from 0 up, which some equality fixes.

    One that would have to be negative is set to 0, and so leaves its equality broken.
    """
    first, operators = core.shape[0], problem.operators
    slacks = np.zeros(problem.dimension - first)
    core.resize((problem.dimension,) * 2)
    later = operators.row >= first
    places = operators.index[later], operators.row[later] - first
    matrix = sparse.csr_array((operators.value[later].real, places), (len(wanted), len(slacks)))
    matrix.eliminate_zeros()
    missing, unknown = wanted - averages(problem, core), np.ones(len(slacks), bool)
    while unknown.any():
        entries = matrix.tocoo()
        rows, columns, values = (a[unknown[entries.col]] for a in (*entries.coords, entries.data))
        counts = np.bincount(rows)[rows]
        if (single := counts == 1).any():
            # The first row decides, so a joint outcome's probability comes before its limit.
            solved, at = np.unique(columns[single], return_index=True)
            left = (missing - matrix @ slacks)[rows[single][at]]
            slacks[solved] = np.maximum(left / values[single][at], 0)
        else:
            # An inequality fixes only the sum of two numbers, so one of them may be 0.
            solved = columns[counts == 2][::2]
            assert solved.size
        unknown[solved] = False
    return sparse.csr_array(core + sparse.diags_array(np.append(np.zeros(first), slacks)))


def _connected(matrix):
    """The rows of a Hermitian matrix's blocks, in one array for each size."""
    labels = connected_components(matrix != 0, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    return [order[sizes[labels[order]] == size].reshape(-1, size) for size in np.unique(sizes)]


def _blocks(matrix, members):
    rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None])
    return matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)


def _entropy(values):
    return -values[values > 0] @ np.log2(values[values > 0])
