"""Two sources and a relay, and a source of pairs between two receivers."""

import math

import numpy as np
import pytest
from scipy.special import i0

from qkdrate.errors import InputError
from tests.closed_forms import h


def simulated(read, text, **parameters):
    protocol = read(text)
    return protocol._content.point(protocol.resolve(parameters)).observation.probabilities


def splitter(source, link="{}"):
    return (
        f"systems:\n  A: &sender {{{source}}}\n  B: *sender\n"
        "  C: {relay: {L: plus, R: minus}, outcomes: {L: [[L]], R: [[R]], both: [[R, L]]}}\n"
        f"link: {link}\nsifting: [{{A: [0], B: [0], C: [L]}}]\nkey: A"
    )


@pytest.mark.parametrize("mean", [1e-12, 0.3, 40])
@pytest.mark.parametrize("phases", [1, 3])
def test_pulses_of_known_phases_interfere_as_single_photons(read, mean, phases):
    link = "{arms: {A: {phase: 0.4}, B: {loss_db: 10}}, dark_count: 1e-14}"
    table = simulated(read, splitter(f"coherent: [sqrt({mean})], phases: {phases}", link))
    fringe = 0.1**0.5 * np.cos(0.4 + 2 * np.pi * np.arange(phases) / phases)
    left, right = (mean * (0.55 + sign * fringe) + 1e-14 for sign in (1, -1))
    expected = [-np.expm1(-left) / np.exp(right), -np.expm1(-right) / np.exp(left)]
    assert table[0, 0, 0, :2] == pytest.approx(np.mean(expected, axis=1), rel=1e-12, abs=0)


@pytest.mark.parametrize("mean", [0.3, 5, 100])
def test_random_phases_give_bessel_functions(read, mean):
    table = simulated(read, splitter(f"coherent: [sqrt({mean})], phases: continuous"))
    silent, both_silent = math.exp(-mean) * i0(mean), math.exp(-2 * mean)
    expected = [silent - both_silent] * 2 + [1 - 2 * silent + both_silent]
    assert table[0, 0, 0, :3] == pytest.approx(expected, rel=1e-12, abs=0)


def test_faint_pulses_show_half_of_the_two_photon_dip(read):
    table = simulated(read, splitter("coherent: [1e-6], phases: continuous"))[0, 0, 0]
    assert table[2] / (table[0] * table[1]) == pytest.approx(0.5, rel=1e-10)


def test_the_gains_of_decoy_mdi_are_the_published_ones(read, edited):
    """Ma and Razavi, Phys. Rev. A 86, 062319, for each pair of intensities."""
    text = edited("mdi_decoy", ", rotation: asin(0.1)", "", "B: {loss_db: loss_db / 2}", "B: {}")
    found = 16 * simulated(read, text)[..., :2].sum(axis=-1).reshape(3, 3, 4, 4)
    means, d = np.array([0.4, 0.05, 0]), 1e-7
    a, b = np.meshgrid(0.1 * means, means, indexing="ij")
    x, y = np.sqrt(a * b) / 2, (1 - d) * np.exp(-(a + b) / 4)
    crossed = 4 * y**2 * (1 - (1 - d) * np.exp(-a / 2)) * (1 - (1 - d) * np.exp(-b / 2))
    assert found[:, :, 0, 1] == pytest.approx(crossed, rel=1e-7, abs=0)
    alike = 4 * d * y**2 * (i0(2 * x) - (1 - d) * np.exp(-(a + b) / 2))
    assert found[:, :, 0, 0] == pytest.approx(alike, rel=1e-7, abs=0)
    diagonal = 2 * y**2 * (1 + 2 * y**2 - 4 * y * i0(x) + i0(2 * x))
    assert found[:, :, 2, 2:].mean(axis=-1) == pytest.approx(diagonal, rel=1e-7, abs=1e-14)


def test_misalignment_at_a_relay_flips_each_photon(read, edited):
    text = edited("mdi_decoy", "rotation: asin(0.1)", "misalignment: 2%", "1e-7", "0")
    kept = simulated(read, text, loss_db=160)[0, 0, :2, :2].sum(axis=-1)
    # One photon of each flips, or Alice sends two of which one flips.
    assert kept[0] / kept.sum() == pytest.approx((0.02 + 0.02 * 0.98) / (1 + 2 * 0.02 * 0.98))


def test_twin_field_falls_as_the_root_of_the_transmittance(rate, edited):
    # Dark counts and the light above a low cut-off do not fall with the loss, and so steepen it.
    near, far = (rate(edited("twin_field", "1e-8", "1e-10"), loss_db=loss) for loss in (40, 70))
    assert math.log10(near / far) / 3 == pytest.approx(0.5, abs=0.01)
    assert far > -10 * math.log2(1 - 1e-7)


def test_a_higher_cut_off_loses_no_key(rate, edited):
    rates = [rate(edited("twin_field"), cutoff=cutoff) for cutoff in range(3)]
    assert all(np.diff(rates) > -1e-10) and rates[-1] > 1.73e-5


def test_a_number_names_a_decoy_and_not_one_of_its_levels(read, edited):
    text = edited("twin_field", "compare:", "compare:\n  sent: average(A(3))")
    assert read(text).compile({"cutoff": 1}).compare["sent"] == pytest.approx(0.01)


@pytest.mark.parametrize(("loss", "pairs"), [(0, 0.01), (30, 0.1), (50, 0.4)])
def test_pairs_have_the_published_gain_and_errors(read, rate, edited, loss, pairs):
    """Ma, Fung and Lo, Phys. Rev. A 76, 012307."""
    text, t, mean = edited("bbm92"), 0.145 * 10 ** (-loss / 20), pairs / 2
    dark = (1 - 3.01e-6) ** 2
    either = 1 + mean * (2 * t - t**2)
    gain = 1 - 2 * dark / (1 + t * mean) ** 2 + dark**2 / either**2
    errors = gain / 2 - 0.97 * t**2 * mean * (1 + mean) / ((1 + t * mean) ** 2 * either)
    compiled = read(text).compile({"loss_db": loss, "pairs": pairs})
    assert compiled.pass_probability == pytest.approx(gain / 2, rel=1e-8)
    expected = gain / 2 * (1 - 2.22 * h(errors / gain))
    assert rate(text, loss_db=loss, pairs=pairs) == pytest.approx(expected, rel=2e-3)


def test_rounds_without_a_coincidence_may_be_one_total(read, rate, edited, tmp_path):
    text = edited("bbm92")
    counts = np.round(1e16 * simulated(read, text)[0]).astype(int)
    link = text[text.index("link:") : text.index("sifting:")]
    rows = ["A,B,count", *(f"{'HVDA'[a]},{'HVDA'[b]},{counts[a, b]}" for a, b in np.ndindex(4, 4))]
    (tmp_path / "bare.csv").write_text("\n".join(rows))
    (tmp_path / "total.csv").write_text(
        "\n".join([*rows, f"none,none,{10**16 - counts[:4, :4].sum()}"])
    )
    for data in ("total.csv", "{file: bare.csv, rounds: 1e16}"):
        assert rate(text.replace(link, f"data: {data}\n")) == pytest.approx(rate(text), rel=1e-3)
    with pytest.raises(InputError, match="only coincidences"):
        rate(text.replace(link, "data: bare.csv\n"))
    with pytest.raises(InputError, match="only a total"):
        rate(text.replace(link, "data: total.csv\n").replace("B: [H, V]", "B: [H, V, none]"))


def test_a_summary_has_an_intensity_column_for_each_source(read, rate, edited, tmp_path):
    text = edited("mdi_decoy", "phases: continuous", "phases: continuous\n    cutoff: 4")
    table, names = simulated(read, text).reshape(3, 3, 4, 4, 3), ["signal", "decoy", "vacuum"]
    rows = ["intensity_A,intensity_B,basis,gain,QBER"]
    for i, j in np.ndindex(3, 3):
        z, x = table[i, j, :2, :2, :2], table[i, j, 2:, 2:, :2]
        wrong = (z.trace().sum(), x[::-1].trace()[0] + x.trace()[1])
        for basis, kept, errors in zip("ZX", (z, x), wrong, strict=True):
            rows.append(
                f"{names[i]},{names[j]},{basis},{4 * kept.sum():.6e},{errors / kept.sum():.7f}"
            )
    (tmp_path / "s.csv").write_text("\n".join(rows))
    data = (
        "data: s.csv\nbases:\n  Z: {A: [H, V], B: [V, H], C: [plus, minus]}\n"
        "  X: [{A: [D, A], B: [D, A], C: plus}, {A: [D, A], B: [A, D], C: minus}]\n"
    )
    found = rate(text.replace(text[text.index("link:") : text.index("sifting:")], data))
    assert 3.6e-5 < found < rate(text)


@pytest.mark.parametrize(
    ("name", "old", "new", "advice"),
    [
        ("twin_field", "R: [r, -r]", "R: [r, r]", "relay: these modes would amplify light"),
        ("twin_field", "[r, r], R: [r, -r]", "[r, r, 0], R: [r, -r, 0]", "but needs 2"),
        ("twin_field", "R: [[R]]", "R: [[Q]]", "unknown detector 'Q'"),
        ("twin_field", "R: [[R]]", "R: [[R], [L]]", "already give 'L'"),
        ("twin_field", "R: [[R]]", "R: [[R, R]]", "listed twice"),
        ("twin_field", "{L: [[L]], R: [[R]]}", "[L, R]", "sets of clicks"),
        ("twin_field", "B: {loss_db", "C: {loss_db", "C is no source or receiver"),
        ("twin_field", "B: {loss_db", "Bob: {loss_db", "unknown system 'Bob'"),
        ("twin_field", "phase: 2", "rotation: 2", "turns two modes"),
        ("twin_field", "phase: 2", "misalignment: 2", "Write phase instead"),
        ("twin_field", "dark_count: 1e-8", "loss_db: 3", "say which arm"),
        ("twin_field", "dark_count: 1e-8", "pairs: 0.1", "two receivers"),
        ("bbm92", "misalignment: 1.5%", "efficiency: 0.5", "for both arms"),
        ("bbm92", "pairs: pairs", "pairs: 30", "from 0 to 2"),
        ("bb84_decoy", "dark_count:", "arms: {A: {}}\n  dark_count:", "one arm"),
    ],
)
def test_doubtful_arms_are_refused_where_they_are_written(read, edited, name, old, new, advice):
    text = edited(name, old, new)
    with pytest.raises(InputError, match=advice) as caught:
        read(text).compile()
    assert new.splitlines()[0] in text.splitlines()[caught.value.line - 1]
