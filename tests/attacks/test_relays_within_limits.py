"""Two lasers within limits and a relay: no more key than real lasers allow, and not much less."""

import numpy as np

R = 0.5**0.5
SIGNALS, NAMES = np.array([[1, 0], [0, 1], [R, R]]), ("signal", "decoy", "vacuum")
MEANS = np.array([0.3, 0.05, 0])


def mdi_table(means, transmittance=0.5, dark=1e-5):
    """By both intensities, both signals and the outcome, for lasers with these real means."""
    pulses = np.sqrt(transmittance * means)[:, None, None] * SIGNALS
    phases = np.exp(2j * np.pi * np.arange(16) / 16).reshape(-1, 1, 1, 1, 1, 1)
    a, b = phases * pulses[:, None, :, None], pulses[None, :, None]
    silent = (1 - dark) * np.exp(-(abs(np.concatenate([a + b, a - b], axis=-1)) ** 2) / 2)

    def only(*lit):
        return np.where(np.isin(range(4), lit), 1 - silent, silent).prod(axis=-1).mean(axis=0)

    plus, minus = only(0, 1) + only(2, 3), only(0, 3) + only(1, 2)
    return np.stack([plus, minus, 1 - plus - minus], axis=-1)


def mdi_entropy(lab, table, means, tolerances=""):
    rows = {
        (NAMES[i], NAMES[j], str(a), str(b), ["plus", "minus", "none"][c]): chance / 81
        for (i, j, a, b, c), chance in np.ndenumerate(table)
    }
    lab.write_counts(["intensity_A", "intensity_B", "A", "B", "C"], rows, 1e17)
    return lab.result(f"""
        systems:
          A: &sender
            coherent: {lab.text(SIGNALS)}
            intensities: {{signal: {means[0]}, decoy: {means[1]}, vacuum: 0}}
            phases: continuous
            cutoff: 4
            {tolerances}
          B: *sender
          C: {{outcomes: [plus, minus, none]}}
        data: counts.csv
        sifting: [{{A: [0, 1], B: [1, 0], C: [plus, minus]}}]
        key: A
        """).entropy


def test_mdi_proves_most_of_what_lasers_that_drift_together_allow(lab):
    """Both are 2% too bright in half of the rounds, and too dim in the others. Eve knows which.

    Errors that could depend on what the other source sends would leave only half of the entropy.
    """
    ends = MEANS * [[0.98], [1.02]]
    tables = [mdi_table(means) for means in ends]
    exact = np.mean([mdi_entropy(lab, *pair) for pair in zip(tables, ends, strict=True)])
    entropy = mdi_entropy(lab, np.mean(tables, axis=0), MEANS, "tolerances: {intensities: 2%}")
    assert 0.7 * exact < entropy < exact


def twin_field(setting):
    return f"""
        systems:
          A: &sender
            coherent: [sqrt(0.02), -sqrt(0.02)]
            decoys: {{strong: 0.1, weak: 0.01, vacuum: 0}}
            probabilities: [0.485, 0.485, 0.01, 0.01, 0.01]
            {setting}
          B: *sender
          C: {{relay: {{L: plus, R: minus}}, outcomes: {{L: [[L]], R: [[R]]}}}}
        link: {{arms: {{A: {{loss_db: 20, phase: 0.2}}, B: {{loss_db: 20}}}}, dark_count: 1e-8}}
        sifting: [{{A: [0, 1], B: [0, 1], C: [L, R]}}]
        key: A
        error_correction: {{efficiency: 1.16}}
        """


def test_twin_field_keeps_two_thirds_of_its_key_in_a_small_problem(lab):
    """Each source has the photon numbers up to 3, and the errors of its two key states."""
    tolerant = twin_field("tolerances: {intensities: 2%}")
    assert np.bincount(lab.point(tolerant).space.assembly.blocks).max() == 6**2
    exact = lab.result(twin_field("cutoff: 2")).key_rate
    assert 0.69 * exact < lab.result(tolerant).key_rate < exact


def leaky_pair(first, second):
    return f"""
        systems:
          A: {{coherent: [0.15, -0.15], decoys: {{vacuum: 0}}, cutoff: 1, {first}}}
          B: {{coherent: [0.15, -0.15], decoys: {{vacuum: 0}}, cutoff: 1, {second}}}
          C: {{relay: {{L: plus, R: minus}}, outcomes: {{L: [[L]], R: [[R]]}}}}
        link: {{arms: {{A: {{loss_db: 1, phase: 0.05}}, B: {{loss_db: 1}}}}, dark_count: 1e-5}}
        sifting: [{{A: [0, 1], B: [0, 1], C: [L, R]}}]
        key: A
        """


def test_leaky_vacua_of_finite_extinction_leave_some_key(lab):
    """Such a vacuum's photon has no lower operator, and its basis states still need a scale."""
    limits = "tolerances: {intensities: {vacuum: [0, 1e-4]}, leakage: 1e-6}"
    exact = lab.result(leaky_pair("", "")).entropy
    assert 0.5 * exact < lab.result(leaky_pair(limits, limits)).entropy < exact


def test_a_tolerance_beside_another_source_rules_out_crosstalk_and_leaking_together(lab):
    """If both sources reveal all in the same rare rounds, Eve announces only those."""

    def premises(*limits):
        return {premise.id for premise in lab.point(leaky_pair(*limits)).space.premises}

    assert "tolerances.sources" in premises("", "tolerances: {leakage: 1e-3}")
    assert "tolerances.sources" not in premises("", "")
