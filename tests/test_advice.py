"""Whoever does what a message says gets on.

Each case spoils a bundled file, reads the message, and follows it. `{0}` stands for what the
message's pattern captured, so the very numbers and names that it offers are tried.
"""

# ruff: noqa: E501

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from tests.study.lengths.systems import DEVICES, LINK, sample, write

BUNDLED = Path(__file__).parents[1] / "protocols"
pytestmark = pytest.mark.usefixtures("scratch")

KEY_MAP, COST = "key_map: [A(0), A(1)]", "error_rate: Q"
BASES = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
SIFTING = "sifting:\n  - {A: [H, V], B: [H, V]}\nkey: A"
LOSSY_LINK = "link:\n  loss_db: loss_db\n  misalignment: 1.5%"
CHANNEL = "channel:\n  - depolarizing(2 * Q)\n  - loss(10^(-loss_db / 10))"
SHARES = "    intensity_probabilities: [p_mu, p_nu, 1 - p_mu - p_nu]\n"
Z_ERRORS = "A(0) * B(1) + A(1) * B(0)"
PINWHEEL = "sifting: [{A: [H, V], B: [H]}, {A: [D], B: [H, V]}, {A: [V, D], B: [D]}, {A: [H], B: [V, D]}]\nkey: A"
SUPERPOSED = "key_map:\n  - A([1, 1, 0, 0] / sqrt(2))\n  - 1 - A([1, 1, 0, 0] / sqrt(2))"
PAIR = "\nstate: [0.707, 0, 0, 0.707]"


def under_b(line):
    return BASES, f"{BASES}\n    {line}"


# The file, pairs of old and new text that spoil it, the message, and pairs that follow it.
# fmt: off
FILES = [
    ("bb84", ("value: Q", "valeu: Q"), r"Did you mean '(\w+)'", ("valeu", "{0}")),
    ("bb84", ("default: 0.05", "default: 0,05"), r"Write (\S+)\.$", ("0,05", "{0}")),
    ("bb84", ("value: Q", "value: 10% (1 / 2)"), r"Write (10% \*) \.\.\. to multiply", ("10%", "{0}")),
    ("bb84", ("value: Q", "value: Q(1)"), r"Write \* to multiply", ("Q(1)", "Q * (1)")),
    ("bb84", ("value: Q", "value: 1 Q"), r"Write \* to multiply", ("1 Q", "1 * Q")),
    ("bb84", ("value: Q", "value: Q if Q = 0.05 else 0"), "Write == to compare", ("Q = 0.05 else", "Q == 0.05 else")),
    ("bb84", ("value: Q", "value: Q°"), r"Write radians\(x\)", ("Q°", "radians(Q)")),
    ("bb84", (Z_ERRORS, f"({Z_ERRORS}).T"), r"transpose\(M\)", (f"({Z_ERRORS}).T", f"transpose({Z_ERRORS})")),
    ("bb84", (KEY_MAP, "key_map: A(0), A(1)"), r"Write a list as \[a, b\]", ("A(0), A(1)\n", "[A(0), A(1)]\n")),
    ("bb84", ("Error rate}", "Error rate}\n  R: 2 * Q"), "under define", ("  R: 2 * Q", "define: {{R: 2 * Q}}")),
    ("bb84", ("value: Q", "value: level"), "Declare it under parameters or define", ("Error rate}", "Error rate}}\n  level: 0.05")),
    ("bb84", (KEY_MAP, KEY_MAP + PAIR), r"Write normalize\(\.\.\.\) around it", ("[0.707, 0, 0, 0.707]", "normalize([0.707, 0, 0, 0.707])")),
    ("bb84", (KEY_MAP, KEY_MAP + "\nstate: eye(4)"), r"trace 4, not 1. Write normalize", ("eye(4)", "normalize(eye(4))")),
    ("bb84", (KEY_MAP, KEY_MAP + "\nstate: zero"), r"as in kron\(a, b\)", ("state: zero", "state: kron(zero, zero)")),
    ("bb84", (KEY_MAP, KEY_MAP + "\nchannel: depolarizing(0.1)"), "Give a state instead", ("channel: depolarizing(0.1)", "state: eye(4) / 4")),
    ("bb84", (KEY_MAP, "key_map: [A(0)]"), "at least two symbols|Add the missing outcome", ("[A(0)]", "[A(0), A(1)]")),
    ("bb84", (KEY_MAP, "key_map: [proj(zero), proj(one)]"), r"Write A\(\.\.\.\) or", ("[proj(zero), proj(one)]", "[A(proj(zero)), A(proj(one))]")),
    ("bb84", (Z_ERRORS, "A(outer(zero, one)) * B(outer(one, zero))"), r"add its dag", ("B(outer(one, zero))", "B(outer(one, zero)) + dag(A(outer(zero, one)) * B(outer(one, zero)))")),
    ("bb84", (KEY_MAP, KEY_MAP + "\npostselect: (1 + A(Z) * B(Z) / 9 + A(Z) / 9) / 2"), "Add pass_probability", ("\npostselect", "\npass_probability: 0.31\npostselect")),
    ("bb84", (KEY_MAP, KEY_MAP + "\npass_probability: 0.5"), r"fixes it at (\d+)\. Correct it", ("pass_probability: 0.5", "pass_probability: {0}")),
    ("bb84", (COST, "leak: h(Q)\n  beta: 0.99"), "Give joint or guess", ("leak: h(Q)", "joint: [[0.475, 0.025], [0.025, 0.475]]")),
    ("bb84", (COST, "joint: [[95, 5], [5, 95]]"), r"sums to (\d+), not 1. Give it per kept round", ("[[95, 5], [5, 95]]", "'[[95 / {0}, 5 / {0}], [5 / {0}, 95 / {0}]]'")),
    ("bb84", (COST, "guess: [B(0), B(1)]"), "give error_rate instead", ("guess: [B(0), B(1)]", COST)),
    ("bb84", (COST, "guess: [A(0), A(1)]", "    value: Q\n", "", "    value: Q\n", "", KEY_MAP, KEY_MAP + "\nstate: normalize([1, 0.1, 0, 1])"), "Use the other party's system", ("guess: [A(0), A(1)]", "guess: [B(0), B(1)]")),
    ("bb84", (COST, "guess: [B(0), B(1)]", KEY_MAP, KEY_MAP + "\nstate: normalize([1, 0, 0, 1])"), "leave out the value", ("    value: Q\n", "", "    value: Q\n", "")),
    ("bb84", ("    value: Q\n", ""), "add a state or channel to simulate it", (KEY_MAP, KEY_MAP + "\nstate: normalize([1, 0.1, 0.1, 1])")),
    ("bb84", ("value: Q", "min: -1e300\n    max: Q"), "Leave out a limit that is not needed", ("min: -1e300\n    ", "")),
    ("bb84_lossy", ("loss(10^(-loss_db / 10))", "kraus([0.3 * eye(2)])"), r"Write loss as loss\(t\)", ("kraus([0.3 * eye(2)])", "loss(0.09)")),
    ("bb84_lossy", (CHANNEL, "channel: [loss(0.1), depolarizing(0.04)]"), r"but gets (\d)\. Give it that dimension", ("depolarizing(0.04)", "depolarizing(0.004, {0})")),
    ("bb84_lossy", ("\n  - loss(10^(-loss_db / 10))", ""), r"loss\(\.\.\.\) adds one level", ("depolarizing(2 * Q)", "depolarizing(2 * Q)\n  - loss(0.1)")),
    ("bb84_lossy", ("[pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]", "[0.333, 0.333, 0.167, 0.166]"), "Give exact ones", ("[0.333, 0.333, 0.167, 0.166]", "[1 / 3, 1 / 3, 1 / 6, 1 / 6]")),
    ("bb84_lossy", ("{A: [D, A], B: [D, A]}", "{A: [H, A], B: [H, A]}"), "list it twice under the source", ("D: plus, A: minus}", "H2: zero, D: plus, A: minus}}", "[pz / 2, pz / 2,", "[pz / 4, pz / 2, pz / 4,", "{A: [H, A], B: [H, A]}", "{{A: [H2, A], B: [H, A]}}")),
    ("bb84_lossy", ("V: one,", "V: normalize([0, 1]),"), 'Quote it: (".*")', ("normalize([0, 1])", "{0}")),
    ("bb84_lossy", (CHANNEL, ""), "Add a state, channel, link or data", ("sifting:", CHANNEL + "\nsifting:")),
    ("bb84_decoy", ("phases: continuous", "phases: continuous\n    key_intensities: [signal, decoy]"), "Add intensity_probabilities", ("    phases:", "    intensity_probabilities: [0.8, 0.1, 0.1]\n    phases:")),
    ("bb84_decoy", ("  distance: distance\n  attenuation: 0.21", "  arms: {A: {loss_db: 9}}"), "Put its keys under link", ("arms: {A: {loss_db: 9}}", "loss_db: 9")),
    ("bb84_decoy", under_b("efficiencies: {V: 0.8}"), r"Move dark_count under systems\.B", ("  dark_count: background / 2\n", "", *under_b("dark_count: background / 2"))),
    ("bb84_decoy", ("V: one}, {D: plus", "V: bloch(3)}, {D: plus", "  dark_count: background / 2\n", "", "  misalignment: 0.033", "  misalignment: 0.001"), r"Write (efficiencies: \S+) or less", ("    probabilities: [pz, 1 - pz]", "    probabilities: [pz, 1 - pz]\n    {0}")),
    ("bb84_passive", ("A: minus}]", "A: 0 * proj(minus)}]"), "its mode and the efficiency 0", ("0 * proj(minus)", "minus", "A: eta_A", "A: 0")),
    ("bb84_passive", ("choice: passive", "choice: active\n    photons: 1"), r"Write (photons: \d+), or leave", ("photons: 1", "{0}")),
    ("bb84_passive", ("choice: passive", "choice: passive\n    photons: 1\n    assume_one_photon: true"), "Keep one", ("\n    photons: 1", "")),
    ("bb84_passive", ("V: eta_V, D: eta_D, A: eta_A", "V: 0, D: 0, A: 0"), "write (assume_one_photon: true)", ("choice: passive", "choice: passive\n    {0}")),
    ("bb84_passive", ("sifting:", "statistics: bases\nbases: {Z: [H, V], X: [D, A]}\nsifting:"), r"further basis, (multi: \{.*?\})\.", ("X: [D, A]", "X: [D, A], {0}"), "key"),
    ("bb84_passive", ("sifting:", "statistics: bases\nbases: {Z: [H, V], X: [D, A]}\nsifting:"), "(assume_one_photon: true) under B", ("choice: passive", "choice: passive\n    {0}"), "key"),
    ("bb84_quantum_dot", ("[1 - mean + two, mean - 2 * two, two]", "[0.5, 0.49, 0.0045]"), "write the first as 1 minus the others", ("[0.5,", "[1 - 0.49 - 0.0045,")),
    ("bb84_finite", (LOSSY_LINK, ""), "needs a state, channel, link or data. Add one", ("sifting:", LOSSY_LINK + "\nsifting:")),
    ("bb84_finite", ("  rounds: rounds\n", "  epsilon: 1e-9\n"), r"as in (rounds: \S+)\.", ("  epsilon", "  {0}\n  epsilon")),
    ("bb84_finite", ("sifting:", "statistics: none\nsifting:"), "Remove this line", ("statistics: none\n", "")),
    ("bb84_finite", ("  rounds: rounds\n", "  rounds: rounds\n  test: 10\n"), r"such as (\S+)\.", ("test: 10", "test: {0}")),
    ("bb84_finite", ("  rounds: rounds\n", "  rounds: rounds\n  epsilon: 10\n"), r"such as (\S+)\.", ("epsilon: 10", "epsilon: {0}")),
    ("bb84_finite", ("default: 1e7", "default: 1e3"), "More of them would give key", ("default: 1e3", "default: 1e8")),
    ("bb84_finite", (SIFTING, SIFTING.replace("\nkey", "\n  - {A: [D, A], B: [D, A]}\nkey")), r"test share under finite, as in (test: \S+)\.", ("  rounds: rounds\n", "  rounds: rounds\n  {0}\n")),
    ("bb84_decoy_finite", (SHARES, "", "    key_intensities: [signal, decoy]\n", ""), "Add intensity_probabilities", ("    phases", SHARES + "    phases")),
    ("bb84_finite", ("{A: [H, V], B: [H, V]}", "{A: [H, V, D, A], B: [H, V, D, A, none]}"), r"Add (test: \S+)\.", ("  rounds: rounds\n", "  rounds: rounds\n  {0}\n")),
    ("bb84_finite", (*under_b("efficiencies: 0.6"), "finite:", "constraints: [{operator: 'B(pad(Y, 3))', value: 0}]\n#", "  rounds: rounds\n", ""), r"Use labels, as in (B\('H'\))", ("'B(pad(Y, 3))', value: 0", "\"{0}\", max: 1")),
    ("bb84_finite", (*under_b("efficiencies: {H: 0.6, V: 0.5, D: 0.6, A: 0.5}"), LOSSY_LINK, "channel: kraus([outer(ket(3, 12), zero) + outer(ket(1, 12), one)])"), r"Divide the efficiencies by (\S+),", ("H: 0.6, V: 0.5, D: 0.6, A: 0.5", "H: 0.6 / {0}, V: 0.5 / {0}, D: 0.6 / {0}, A: 0.5 / {0}")),
    ("bb84_decoy", ("phases: continuous", "phases: continuous\n    key_intensities: [decoy]", SIFTING, "key_map: [A('H'), 1 - A('H')]"), "write sifting instead", ("key_map: [A('H'), 1 - A('H')]", "sifting: [{{A: [H, V], B: [H, V]}}]\nkey: A")),
    ("bb84_finite", (SIFTING, PINWHEEL), "Split an entry", ("{A: [H, V], B: [H]}", "{{A: [H], B: [H]}}, {{A: [V], B: [H]}}")),
    ("bb84_decoy", (SIFTING, SUPERPOSED, "efficiency: f", "leak: 0", "phases: continuous", "phases: continuous\n    cutoff: 3"), "Set the source's tagged_from above", ("cutoff: 3", "cutoff: 3\n    tagged_from: 4")),
    ("bb84_quantum_dot", (SIFTING, SUPERPOSED + "\nerror_correction: {leak: 0}"), "Set the source's tagged_from above", ("    photon_numbers", "    tagged_from: 3\n    photon_numbers")),
    ("bbm92", ("  pairs: pairs", "  pairs: pairs\n  rotation: 0.1"), r"as in arms: \{A: \{rotation: \.\.\.\}\}", ("\n  rotation: 0.1", "", "misalignment: 1.5%", "misalignment: 1.5%, rotation: 0.1")),
    ("bbm92", ("misalignment: 1.5%", "misalignment: 1.5%, efficiency: 0.5"), "Keep one", ("  efficiency: 0.145\n", "")),
    ("twin_field", ("phase: 2 * asin(0.1)", "misalignment: 1%"), "Write phase instead", ("misalignment: 1%", "phase: 0.2")),
    ("twin_field", ("asin(0.1)}", "asin(0.1), dark_count: 1e-8}", "\n  dark_count: 1e-8", ""), "Put this under link", (", dark_count: 1e-8}", "}}", "link:", "link:\n  dark_count: 1e-8")),
    ("twin_field", ("L: [r, r], R: [r, -r]", "L: [1, 1], R: [1, -1]"), r"\[1, 1\] and \[1, -1\] over sqrt\(2\)", ("L: [1, 1], R: [1, -1]", "L: '[1, 1] / sqrt(2)', R: '[1, -1] / sqrt(2)'")),
    ("twin_field", ("R: [[R]]}", "R: [[R]], none: [[]]}"), "Leave it out", (", none: [[]]", "")),
    ("twin_field", ("default: 4,", "default: 24,"), "Lower a cutoff|above the limit", ("default: 24,", "default: 3,")),
    ("qpsk", ("default: 7,", "default: 2,"), r"A cutoff of (\d+) would do", ("default: 2,", "default: {0},")),
    ("qpsk", ("default: 60", "default: 20", "key: B", "key: B\nfinite: {rounds: 1e11, test: 10%}"), r"Add (rings: \[.*?\]) beside its cutoff", ("cutoff: cutoff", "cutoff: cutoff, {0}")),
]

# The command, its message, and the command that follows it.
COMMANDS = [
    ("run bb84 --set Q", r"as in (--set Q=0.05)", "run bb84 {0}"),
    ("run bb84 --set q=0.1", r"It has (\w+)", "run bb84 --set {0}=0.1"),
    ("run bb84_finite --method golden-thompson", "or (--asymptotic)", "run bb84_finite --method golden-thompson {0}"),
    ("run bb84 --method golden-thompson --certificate c.npz", "Use the (tight) method", "run bb84 --method {0} --certificate c.npz"),
    ("sweep bb84_lossy --param Q", r"Write Q=LO:HI", "sweep bb84_lossy --param Q=0:0.01:2"),
    ("sweep bb84_lossy --param loss_db=0,05", r"a list of whole numbers as 1.0,2.0", "sweep bb84_lossy --param loss_db=0.0,5.0"),
    ("sweep bb84 --param Q=0,0.1 --resume", "Add -o FILE", "sweep bb84 --param Q=0,0.1 --resume -o out.csv"),
    ("sweep bb84 --param Q=0,0.1 --certificate c.npz", "name a folder", "sweep bb84 --param Q=0,0.1 --certificate c"),
    ("threshold b92 --param p --param theta", "Fix the others with --set", "threshold b92 --param p=0.01,0.1 --set theta=1"),
    ("threshold bb84 --param Q=0.01,0.05", "Try another range, as Q=LO:HI", "threshold bb84 --param Q=0:0.2"),
    ("run bb84 -o out.dat", "or give a format", "run bb84 -o out.dat --format json"),
    ("examples bb84_lab", r"To get all: qkdrate (.* \.)", "{0}"),
]
# fmt: on


def replaced(text, pieces, captured=None):
    for old, new in zip(pieces[::2], pieces[1::2], strict=True):
        assert old in text
        unchanged = captured is None or new.startswith(BASES)
        text = text.replace(old, new if unchanged else new.format(*captured), 1)
    return text


def loaded(text):
    Path("p.yaml").write_text(text, encoding="utf-8")
    return qkdrate.load("p.yaml")


@pytest.mark.parametrize("case", FILES, ids=lambda case: f"{case[0]}: {case[2]}")
def test_following_the_advice_on_a_file_helps(case):
    """After an error the file must be accepted, and after a note it must give key."""
    name, slip, advice, remedy, *promises_key = case
    text = (BUNDLED / f"{name}.yaml").read_text("utf-8").partition("\nexpect:")[0]
    try:
        said = " ".join(loaded(text := replaced(text + "\n", slip)).rate().notes)
        promises_key = True
    except qkdrate.InputError as error:
        said = str(error)
    found = re.search(advice, said)
    assert found, said
    mended = loaded(replaced(text, remedy, found.groups()))
    assert not re.search(advice, str(mended.describe()))
    assert not promises_key or mended.rate().has_key


@pytest.mark.parametrize(("command", "advice", "remedy"), COMMANDS)
def test_following_the_advice_on_a_command_succeeds(cli, command, advice, remedy):
    said = " ".join(cli(*command.split()).stderr.split())
    found = re.search(advice, said)
    assert found, said
    ran = cli(*remedy.format(*found.groups()).split())
    assert ran.status == 0, ran.both


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("bb84", KEY_MAP, KEY_MAP),
        ("bb84_lossy", "sifting:", "constraints: [{operator: B('none'), max: 1}]\nsifting:"),
        ("bb84_summary", "systematic: systematic", "systematic: 1%"),
    ],
)
def test_what_no_length_can_rest_on_has_an_asymptotic_rate(cli, name, old, new):
    shutil.copy(BUNDLED / "bb84_summary.csv", ".")
    text = replaced((BUNDLED / f"{name}.yaml").read_text("utf-8"), (old, new))
    finite = "{epsilon: 1e-9}" if "data:" in text else "{rounds: 1e9}"
    Path("p.yaml").write_text(f"{text}finite: {finite}\n", encoding="utf-8")
    assert "--asymptotic" in cli("run", "p.yaml").stderr
    assert cli("run", "p.yaml", "--asymptotic", "--format=json").records[0]["key_rate"] > 0


def test_a_file_of_the_wrong_kind_is_sent_where_it_belongs(cli):
    with pytest.raises(qkdrate.InputError, match=r"Write one with -o FILE\.json"):
        qkdrate.read_results(write())
    assert "Add --certificate NAME.npz" in " ".join(cli("verify", "link.yaml").stdout.split())
    cli("sweep", "bb84", "--param", "Q=0,0.1", "-o", "r.json", "--certificate", "c")
    assert len(qkdrate.read_results("r.json")) == 2
    assert "qkdrate verify" in cli("run", "c/bb84-1.npz").stderr
    assert cli("verify", "c/bb84-1.npz").status == 0


def test_a_file_of_arrays_can_be_saved_and_permitted_as_advised(cli, write_bb84):
    error = np.array(0.05)
    name = write_bb84("inner/p.yaml", bit="matrix('../q.npz')")
    with open("q.npz", "wb") as stream:
        np.save(stream, error)
    assert "permit its folder with --allow-read" in cli("run", name).stderr
    assert "Write it with numpy.savez" in cli("run", name, "--allow-read", ".").stderr
    np.savez("q.npz", error)
    assert cli("run", name, "--allow-read", ".").status == 0


def test_no_remedy_is_offered_that_would_not_help():
    evidence = LINK.replace("19", "50")
    devices = DEVICES.replace("    phases: continuous\n", "")
    notes = " ".join(qkdrate.load(write(evidence=evidence, devices=devices)).rate().notes)
    assert "No number of rounds gives key" in notes
    assert "phases" not in notes
    assert qkdrate.load(write(evidence=evidence)).rate().key_length == 0


def test_a_remedy_is_tried_on_a_link_like_the_counts():
    sample()
    devices = DEVICES.replace("    phases: continuous\n", "")
    result = qkdrate.load(write(evidence="data: block.csv\n", devices=devices)).rate()
    assert "phases: continuous" in " ".join(result.notes)
    assert qkdrate.load(write(evidence="data: block.csv\n")).rate().key_length > 0
