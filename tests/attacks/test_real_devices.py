"""Real receivers and sources, against click statistics and attacks from mode operators."""

import math

import numpy as np
import pytest
from scipy.stats import norm, poisson

ROUNDING = 1e-9


def with_receiver(receiver, source="signals: [[1]]", rest=""):
    modes = len(receiver.bases[0])
    return (
        f"systems:\n  A: {{{source}}}\n  B: {receiver.text()}\n{rest}\n"
        f"sifting: [{{A: range({modes}), B: [{', '.join(receiver.names[:modes])}]}}]\n"
    )


@pytest.mark.parametrize("seed", range(12))
def test_flags_reproduce_the_clicks_of_any_light(lab, random_receiver, seed):
    random = np.random.default_rng(seed)
    modes = 2 + (seed % 3 == 2)
    receiver = random_receiver(random, modes, passive=seed % 2 == 0)
    model = lab.point(with_receiver(receiver) + "key: A").space.systems[1].receiver
    blocks = model.nominal.blocks
    flags = blocks > model.photons
    floor = model.effects[-1].diagonal()[flags].min().real
    assert floor > 0 and flags.sum() == len(receiver.labels)
    for photons in range(model.photons + 4):
        # qkdrate lists the Fock states the other way round.
        true = receiver.effects(photons)[:, ::-1, ::-1]
        if photons <= model.photons:
            levels = blocks == {0: 1, 1: 0}.get(photons, photons)
            assert model.effects[:, levels][:, :, levels] == pytest.approx(true, abs=1e-13)
            continue
        # The squashing must be a measurement, and its flags must give the true statistics.
        squashing = true / (1 - floor)
        squashing[-1] -= np.eye(len(true[0])) * floor / (1 - floor)
        assert np.linalg.eigvalsh(squashing).min() > -1e-13
        if photons == model.photons + 1:
            assert np.linalg.eigvalsh(squashing[-1]).min() < 1e-12
        root = lab.gaussian(random, *true[0].shape)
        state = root @ root.conj().T / np.linalg.norm(root) ** 2
        squashed = np.zeros(len(flags))
        squashed[flags] = np.einsum("yab,ba->y", squashing, state).real
        found = np.einsum("yaa,a->y", model.effects, squashed)
        assert found == pytest.approx(np.einsum("yab,ba->y", true, state), abs=1e-13)


@pytest.mark.parametrize("seed", range(8))
def test_a_link_gives_the_clicks_of_the_mode_operators(lab, random_receiver, seed):
    random = np.random.default_rng(seed)
    receiver, loss = random_receiver(random, 2, passive=seed % 2 == 0), [3, 120][seed // 4]
    modes = lab.unitary(random, 2)
    numbers, source = poisson.pmf(range(6), 0.004), f"coherent: {lab.text(0.004**0.5 * modes)}"
    if seed % 4 > 1:
        numbers = lab.probabilities(random, 4, 4)
        source = f"signals: {lab.text(modes)}, photon_numbers: {lab.text(numbers)}"
    text = with_receiver(receiver, source, f"link: {{loss_db: {loss}, rotation: 0.3}}\nkey: A")
    turned = modes @ np.array([[math.cos(0.3), math.sin(0.3)], [-math.sin(0.3), math.cos(0.3)]])
    expected = 0
    for photons, chance in enumerate(numbers):
        kets = np.array([lab.photons_in(mode, photons) for mode in turned])
        effects = receiver.effects(photons, 10 ** (-loss / 10))
        expected += chance / 2 * np.einsum("xa,yab,xb->xy", kets.conj(), effects, kets).real
    found = lab.point(text).evidence.observation.probabilities[0]
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def attacked(lab, random_receiver, seed):
    """A result from the counts of a random attack, and the entropy that the attack leaves."""
    random = np.random.default_rng(seed)
    modes, laser, one_photon = 2 + (seed % 6 == 4), seed % 3 > 0, seed % 5 == 3
    receiver = random_receiver(random, modes, seed % 2 == 0, one_photon)
    signals = receiver.bases.reshape(-1, modes)
    count, holder = len(signals), random.choice(["A", "B"])
    side = np.eye(1, 2) + random.choice([0, 0.01, 0.1]) * lab.gaussian(random, count, 2)
    side /= np.linalg.norm(side, axis=1, keepdims=True)
    if laser:
        means = np.outer([0.1, 0.02, 0], random.uniform(0.9, 1.1, count))
        weights = poisson.pmf(np.arange(9 if modes == 2 else 6), means[:, :, None])
        named = ", ".join(f"i{n}: {lab.text(own)}" for n, own in enumerate(means))
        source = f"coherent: {lab.text(signals)}, intensities: {{{named}}}, phases: continuous"
        source += ", cutoff: 3"
    else:
        weights = np.tile([0.3, 0.695, 0.004, 0.001], (1, count, 1))
        source = f"signals: {lab.text(signals)}, photon_numbers: {lab.text(weights[0, 0])}"
    source += f", side_channel: {lab.text(side)}"
    table, entropy = np.zeros((len(weights), count, len(receiver.labels))), 0
    # Eve blocks the brightest pulses.
    blocked = np.maximum(1 - weights.sum(axis=2, keepdims=True), 0) / count
    table += blocked * receiver.effects(0).real.ravel()
    transmittance, noise = random.choice([1, 0.3]), random.choice([0, 0.02])
    for photons in range(weights.shape[2]):
        kets = np.array([lab.photons_in(mode, photons) for mode in signals])
        most = 1 if one_photon else 6 - modes
        for arriving, isometry in lab.eve(
            random, photons, transmittance, noise, modes, most
        ).items():
            joint = np.einsum("bei,xi,xs->xbes", isometry, kets, side)
            joint = joint.reshape(count, len(isometry), -1)
            probes = np.einsum(
                "ycb,xbe,xcf->xyef", receiver.effects(arriving), joint, joint.conj(), optimize=True
            )
            table += weights[:, :, photons, None] * np.einsum("xyee->xy", probes).real / count
            kept = (weights[0, :, photons, None, None, None] * probes)[:modes, :modes] / count
            entropy += lab.secrecy(kept.sum(axis=int(holder == "A")))
    rows = {
        (f"i{i}", str(x), receiver.labels[y]): chance / len(table)
        for (i, x, y), chance in np.ndenumerate(table)
    }
    lab.write_counts(["intensity", "A", "B"], rows, 1e13)
    result = lab.result(with_receiver(receiver, source, f"data: counts.csv\nkey: {holder}"))
    return result, entropy / len(table)


def test_no_device_proves_more_than_an_attack_leaves(lab, random_receiver):
    shares = []
    for seed in range(10):
        result, entropy = attacked(lab, random_receiver, seed)
        assert result.entropy <= entropy * (1 + ROUNDING), seed
        shares.append(result.entropy / entropy)
    assert sum(share > 0.7 for share in shares) >= 3, shares


def beam_splitter_attack(lab, amplitudes, table, transmittance):
    """The rate when Eve keeps the lost light. `table` is by signal and the receiver's symbol."""
    lost = math.sqrt(1 - transmittance) * np.array(amplitudes)
    kets = np.array([[a**n / math.sqrt(math.factorial(n)) for n in range(25)] for a in lost])
    kets = kets * np.exp(-(np.abs(lost) ** 2) / 2)[:, None]
    probes = np.einsum("xz,xe,xf->zef", table, kets, kets.conj())
    return lab.secrecy(probes) - lab.shannon_limit(table.T)


@pytest.mark.parametrize(
    ("efficiency", "noise", "threshold", "loss"), [(1, 0, 0, 10), (0.6, 0.1, 0.5, 3)]
)
def test_homodyne_detection_meets_the_beam_splitter_attack(lab, efficiency, noise, threshold, loss):
    result = lab.result(f"""
        systems:
          A: {{coherent: [0.45, -0.45, 0.45j, -0.45j]}}
          B:
            homodyne: {{cutoff: 10, efficiency: {efficiency}, electronic_noise: {noise},
                        threshold: {threshold}}}
            probabilities: [0.7, 0.3]
        link: {{loss_db: {loss}}}
        sifting: [{{A: [0, 1], B: [q+, q-]}}, {{A: [2, 3], B: [p+, p-]}}]
        key: B
        """)
    transmittance = 10 ** (-loss / 10)
    mean = 0.45 * math.sqrt(2 * efficiency * transmittance)
    right, wrong = norm.sf(threshold, [mean, -mean], math.sqrt((1 + noise) / 2))
    table = np.array([[right, wrong], [wrong, right]]) / 4
    attack = beam_splitter_attack(lab, [0.45, -0.45], table, transmittance)
    assert attack * (1 - 1e-4) <= result.signed_rate <= attack * (1 + ROUNDING)


def trusted_heterodyne(lab, rings="", more=""):
    """Its result, and what the beam-splitter attack leaves."""
    result = lab.result(f"""
        systems:
          A: {{coherent: "[0.7 * 1j^x for x in range(4)]"}}
          B:
            heterodyne: {{{rings}cutoff: 10, sectors: 4, efficiency: 0.719, electronic_noise: 0.01}}
        link: {{loss_db: 10}}
        sifting: [{{A: range(4), B: range(4)}}]
        key: B
        {more}
        """)
    # A quadrant is two independent signs.
    flip = norm.cdf(0, 0.7 * math.sqrt(0.0719 / 2), math.sqrt(1.01 / 2))
    row = np.array([(1 - flip) ** 2, flip * (1 - flip), flip**2, flip * (1 - flip)])
    table = np.array([np.roll(row, x) for x in range(4)]) / 4
    return result, beam_splitter_attack(lab, 0.7 * 1j ** np.arange(4), table, 0.1)


@pytest.mark.parametrize("finite", ["", "finite: {rounds: 1e14, test: 1%}"])
def test_rings_come_close_to_the_beam_splitter_attack(lab, finite):
    result, attack = trusted_heterodyne(lab, "rings: [0.8, 1.4, 2], ", finite)
    assert 0.9 * attack <= result.signed_rate <= attack * (1 + ROUNDING)


def test_trusted_heterodyne_noise_meets_the_beam_splitter_attack(lab):
    result, attack = trusted_heterodyne(lab)
    assert attack * (1 - 1e-4) <= result.signed_rate <= attack * (1 + ROUNDING)
    assert "trusts the efficiency and electronic noise" in result.notes[1]
