"""Attacks with up to 200 photons on a receiver with a range.

The effects come from summing |γ⟩⟨γ| over a grid, and any loss from its Kraus operators.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import binom

import qkdrate
from qkdrate.certificate.verify import verify_certificate, verify_plan
from qkdrate.problem.tail import ClassTail, Tail
from qkdrate.protocol import read_protocol
from qkdrate.protocol.devices import quadratures
from tests.closed_forms import sandwiched_theta

LEVELS, PROBE, ALPHA, PASSED, TEST = 201, 8, 0.6, 0.7, 0.2
EDGES = (0.2, 0.9, 1.6)
LABELS = ["0_0", "0_1", "1_0", "1_1", "none", "beyond"]
IDEAL, NOISY = (1, 0), (0.8, 0.1)
FILE = """
systems:
  A: {{coherent: [0.6, -0.6]}}
  B:
    heterodyne:
      {{range: 1.6, sectors: 2, radius: 0.2, rings: [0.9], efficiency: {}, electronic_noise: {}}}
sifting: [{{A: [0, 1], B: [0, 1]}}]
key: B
"""
FINITE = "link: {efficiency: 0.7}\nfinite: {rounds: 1e8, test: 0.2}"


def coherent(amplitudes, levels=LEVELS):
    n, amplitudes = np.arange(levels), np.asarray(amplitudes, complex)[..., None]
    return np.exp(n * np.log(amplitudes) - gammaln(n + 1) / 2 - abs(amplitudes) ** 2 / 2)


@cache
def effects(efficiency, noise):
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def region(inner, outer, middle):
        inner, outer = np.array([inner, outer]) / np.sqrt(1 + noise)
        radii = inner + (outer - inner) * (nodes + 1) / 2
        # Nothing above 40 photons comes this near the origin, to 1e-30.
        kets = coherent(np.outer(radii, np.exp(1j * np.pi * (middle + nodes / 2))).ravel(), 41)
        return (
            kets.T * np.outer(weights * radii, weights).ravel() * (outer - inner) / 4 @ kets.conj()
        )

    ideal = [region(*EDGES[ring : ring + 2], sector) for sector in (0, 1) for ring in (0, 1)]
    ideal = np.array([*ideal, region(0, EDGES[0], 0) + region(0, EDGES[0], 1)]).real
    lossy = np.zeros((5, LEVELS + 41, LEVELS + 41))
    for lost in range(LEVELS):
        kept = binom.pmf(np.arange(41), np.arange(41) + lost, efficiency / (1 + noise)) ** 0.5
        lossy[:, lost : lost + 41, lost : lost + 41] += ideal * np.outer(kept, kept)
    lossy = lossy[:, :LEVELS, :LEVELS]
    return np.array([*lossy, np.eye(LEVELS) - lossy.sum(axis=0)])


def attack(random, photons, weight, *, coherently):
    """For each signal, a ket of Bob's light and Eve's probe: a tap, with some bright light."""
    signals = np.array([ALPHA, -ALPHA])
    kets = np.zeros((2, LEVELS, PROBE + 2), complex)
    tapped = coherent(signals * (1 - PASSED) ** 0.5, PROBE)
    kets[:, :, :PROBE] = coherent(signals * PASSED**0.5)[:, :, None] * tapped[:, None]
    # The bright part interferes with the rest only if Eve's probe does not tell them apart.
    probe = slice(0, 2) if coherently else slice(PROBE, None)
    kets[:, photons, probe] += weight**0.5 * random.normal(size=(2, len(photons), 2))
    flat, overlap = kets.reshape(2, -1), np.exp(-2 * ALPHA**2)
    wanted = np.linalg.cholesky([[1, overlap], [overlap, 1]])
    flat = wanted @ np.linalg.solve(np.linalg.cholesky(flat @ flat.conj().T), flat)
    return flat.reshape(kets.shape)


def attacks(lowest):
    random = np.random.default_rng(lowest)
    for photons in ([lowest, lowest + 1], [20, 21], [25, 60], [199, 200]):
        for weight in (1e-8, 1e-4, 0.05):
            yield from (attack(random, photons, weight, coherently=c) for c in (True, False))


def eves_states(kets, receiver):
    """By signal and label. Their traces are the joint probabilities."""
    return kets.conj().mT[:, None] @ (effects(*receiver) @ kets[:, None]) / 2


def by_key(states):
    return [states[:, :2].sum(axis=(0, 1)), states[:, 2:4].sum(axis=(0, 1))]


@pytest.fixture
def few_levels(monkeypatch):
    """The tail is then heavy, so that its payment matters."""
    monkeypatch.setattr(quadratures, "_TAIL_AT_VACUUM", 1e-3)
    monkeypatch.setattr(quadratures, "_MOST_TAIL", 1e-2)


@pytest.fixture(params=["chosen", "few"])
def levels(request):
    if request.param == "few":
        request.getfixturevalue("few_levels")


def saved(folder, text):
    (folder / "range.yaml").write_text(text)
    return folder / "range.yaml"


@pytest.mark.parametrize("receiver", [IDEAL, NOISY])
def test_each_effect_is_within_its_tail_of_the_model(tmp_path, receiver, levels):
    point = read_protocol(saved(tmp_path, FILE.format(*receiver)))._content.point({})
    model = point.space.systems[1].receiver
    real, low = effects(*receiver), model.effects.shape[1] - 1
    assert list(model.labels) == LABELS
    scale = np.diag(real[-1]) ** -0.5
    for effect, own, bound in zip(real, model.effects, model.distances, strict=True):
        spread = np.eye(LEVELS) * own[-1, -1]
        spread[:low, :low] = own[:low, :low]
        distance = np.linalg.norm((effect - spread) * np.outer(scale, scale), 2)
        assert bound / 3 - 1e-11 < distance <= bound + 1e-12


@pytest.mark.parametrize("receiver", [IDEAL, NOISY])
def test_a_plan_holds_against_bright_light(tmp_path, receiver, levels):
    plan = qkdrate.plan(qkdrate.load(saved(tmp_path, FILE.format(*receiver) + FINITE)))
    factors, s = dict(zip(plan.names, 2 ** (plan.order * plan.weights), strict=True)), plan.order
    revealed = np.array([[factors[f"A={a}, B={b}"] for b in LABELS] for a in (0, 1)])
    totals = []
    for kets in attacks(plan.classes.problem.dimension // 2 - 1):
        states = eves_states(kets, receiver)
        table = np.trace(states, axis1=2, axis2=3).real
        psi = table[:, :4].sum() ** s * sandwiched_theta(by_key(states), s) ** (1 - s)
        secret = (1 - TEST) * factors["key of sifting[0]"] * psi
        totals.append(secret + (revealed * table * np.array([TEST] * 4 + [1, 1])).sum())
    assert 1 - 0.1 * s < max(totals) <= 1 + 1e-14


@pytest.mark.parametrize(
    ("receiver", "photons", "weight", "coherently"),
    [(IDEAL, [8, 9], 1e-3, True), (IDEAL, [20, 200], 0.02, False), (NOISY, [20, 21], 0.02, True)],
)
def test_a_rate_stays_below_what_bright_light_leaves(
    lab, receiver, photons, weight, coherently, levels
):
    kets = attack(np.random.default_rng(0), photons, weight, coherently=coherently)
    states = eves_states(kets, receiver)
    table = np.trace(states, axis1=2, axis2=3).real
    rows = {(str(a), b): table[a, n] for a in (0, 1) for n, b in enumerate(LABELS)}
    lab.write_counts(["A", "B"], rows)
    result = lab.result(FILE.format(*receiver) + "data: counts.csv")
    assert 0.5 * (left := lab.secrecy(by_key(states))) < result.entropy <= left


@pytest.mark.parametrize("share", [1e-7, 1e-3, 0.3])
def test_a_tail_covers_all_that_a_small_part_can_add_to_the_entropy(lab, share):
    # The worst part is uniform on three more symbols, and hidden from Eve.
    more = [np.eye(1) * weight for weight in (1 - share, *[share / 3] * 3)]
    assert Tail(share, 4).bits / 30 < lab.secrecy(more) <= Tail(share, 4).bits


def test_a_certificate_must_pay_for_its_tail(tmp_path, few_levels):
    file = saved(tmp_path, FILE.format(*IDEAL) + "link: {efficiency: 0.7, excess_noise: 0.01}")
    certificate = qkdrate.load(file).using(certify=True).rate().certificate
    assert verify_certificate(certificate).accepted
    unpaid = replace(certificate, entropy=certificate.entropy + 0.9 * certificate.problem.tail.bits)
    assert not verify_certificate(unpaid).accepted
    stripped = replace(unpaid, problem=certificate.problem.replaced(tail=None))
    assert verify_certificate(stripped).accepted
    assert "its tail differs" in verify_certificate(stripped, certificate.problem).message


def test_a_plan_must_pay_for_its_tail(tmp_path, few_levels, monkeypatch):
    protocol = qkdrate.load(saved(tmp_path, FILE.format(*IDEAL) + FINITE))
    paid = qkdrate.plan(protocol)
    monkeypatch.setattr(ClassTail, "paid", lambda tail, bits, *_: (bits, 0))
    unpaid = qkdrate.plan(protocol)
    assert verify_plan(paid).accepted
    assert verify_plan(replace(unpaid, classes=replace(unpaid.classes, tail=None))).accepted
    nearly = 0.99 * paid.weights + 0.01 * unpaid.weights
    assert not verify_plan(replace(paid, weights=nearly)).accepted
