"""From samples to counts, and on to a key."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.data.samples import arrays, text

FILE = """\
systems:
  A: {coherent: [0.6, 0.6j, -0.6, -0.6j]}
  B: {heterodyne: {range: 2, sectors: 4, radius: 0.2, rings: [1]}}
data: counts.csv
sifting: [{A: [0, 1, 2, 3], B: [0, 1, 2, 3]}]
key: B
finite: {test: 10%}
"""
# With a vacuum variance of 2, γ is half of q + ip.
ROUNDS = np.array(
    [
        [0, 1.5, 1.25, 0],
        [0, 1.5, -1.25, 1],
        [1, -0.5, 3, 0],
        [2, -3, -0.125, 1],
        [3, 0.25, -1, 0],
        [3, 0.25, 0.25, 0],
        [1, 3, 3, 0],
    ]
)
COUNTED = {
    "0,0_0,2,1",
    "1,1_1,1,0",
    "2,2_1,1,1",
    "3,3_0,1,0",
    "3,none,1,0",
    "1,beyond,1,1",
}


def as_text(header="symbol,q,p,tested\n", separator=",", rounds=ROUNDS):
    return header + "".join(separator.join(f"{x:g}" for x in row) + "\n" for row in rounds)


def as_array(array):
    np.save(stream := io.BytesIO(), array, allow_pickle=True)
    return stream.getvalue()


def with_fields(names="tested,A,I,Q"):
    columns = [ROUNDS[:, 3] > 0, ROUNDS[:, 0].astype(int).astype("S1"), *ROUNDS[:, 1:3].T]
    return np.rec.fromarrays(columns, names=names)


def changed(row, column, value):
    rounds = ROUNDS.copy()
    rounds[row, column] = value
    return rounds


def binned(content, file=FILE, variance=2):
    Path("lab.yaml").write_text(file)
    Path("samples").write_bytes(content.encode() if isinstance(content, str) else content)
    return qkdrate.bin_samples("lab.yaml", "samples", variance)


@pytest.fixture
def small_batches(scratch, monkeypatch):
    monkeypatch.setattr(arrays, "_BATCH_BYTES", 64)
    monkeypatch.setattr(text, "_BATCH_CHARACTERS", 20)
    monkeypatch.setattr(text, "HEADER_WITHIN_LINES", 3)


SPELLINGS = {
    "csv": as_text(),
    "no header": as_text(""),
    "savetxt": as_text("# A x p revealed\n", "  "),
    "other order": as_text("Run 7\n\nTested\tP\tQ\tSymbol\n", "\t", ROUNDS[:, ::-1]),
    "decimal commas": as_text("A;q;p;tested\n", ";").replace(".", ",").encode("utf-16"),
    "no header and decimal commas": as_text("", ";").replace(".", ","),
    "words": as_text().replace(",0\n", ",FALSE\r\n\r\n").replace(",1\n", ",yes\r\n"),
    "npy": as_array(ROUNDS),
    "by column": as_array(np.asfortranarray(ROUNDS, ">f4")),
    "transposed": as_array(ROUNDS.T.copy()),
    "fields": as_array(with_fields()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_table(small_batches, spelling):
    header, *rows = replace(binned(SPELLINGS[spelling]), warnings=()).to_csv().splitlines()
    assert (header, len(rows)) == ("A,B,count,tested", 40)
    assert {row for row in rows if not row.endswith(",0,0")} == COUNTED


MISTAKES = [
    (as_text().replace("-3,", '"-3,'), "samples:5: a quote"),
    (as_text(rounds=changed(5, 2, np.nan)), "samples:7: p is 'nan', which is not a number"),
    (as_text().replace("-3", ""), "samples:5: q is ''"),
    (as_text(rounds=changed(4, 0, 4)), "samples:6: A: '4' is unknown"),
    (as_text(rounds=changed(4, 3, 0.5)), "samples:6: tested is '0.5'"),
    (as_text().replace("-0.5", "-0,5"), "samples:4: this row should have 4 cells, but has 5"),
    (as_text()[:-5], "samples:8: this row should have 4 cells, but has 2"),
    (as_text("symbol,ch2,ch1,tested\n"), "no columns are named q and p"),
    (as_text("x,q,p,tested\n"), "could be q and p or x and p"),
    ("A;q;p;tested\n0;1.250;2;0\n", "samples:2: the q 1.250 could mean"),
    (as_text("A,q,p\n", rounds=ROUNDS[:, :3]), "Add a last column, tested"),
    (as_text(rounds=[]), "holds no samples"),
    (as_array(changed(5, 1, np.inf)), "row 5, counting from 0: q is 'inf'"),
    (as_array(changed(3, 0, np.nan)), "row 3, counting from 0: A: 'nan' is unknown"),
    (as_array(changed(6, 0, 1.5)), "row 6, counting from 0: A: '1.5' is unknown"),
    (as_array(ROUNDS[:, :3]), "Add a last column, tested"),
    (as_array(ROUNDS * 1j), "an array of complex128"),
    (as_array(ROUNDS.astype(object)), "no plain numbers"),
    (as_array(with_fields("tested,A,u,v")), "no fields are named q and p"),
    (as_array(ROUNDS)[:-1], "shorter than its header says"),
    (as_array(np.asfortranarray(ROUNDS))[:-1], "shorter than its header says"),
    (as_array(ROUNDS) * 2, "longer than its header says"),
    (as_array(ROUNDS)[:20], "unreadable header"),
]


@pytest.mark.parametrize(("content", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_named_with_its_row(small_batches, content, cause):
    with pytest.raises(qkdrate.InputError) as caught:
        binned(content)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("labels", "symbols", "expected"),
    [("{up: 1, down: -1}", [1, 1, 0], [1, 2]), ("{2: 1, 1: -1}", [1, 1, 2], [1, 2])],
)
def test_a_number_is_a_position_only_if_no_label_is_a_number(scratch, labels, symbols, expected):
    file = FILE.replace("[0.6, 0.6j, -0.6, -0.6j]", labels).replace("10%", "0")
    found = binned(as_array(np.array([[symbol, 0, 0] for symbol in symbols])), file)
    assert found.counts.sum(axis=1).tolist() == expected


def drawn(rounds, signals, passed, xi, eta=1, nu=0):
    """In units in which the vacuum has the variance 1."""
    random = np.random.default_rng(0)
    sent = random.integers(len(signals), size=rounds)
    means = 2 * np.sqrt(eta * passed) * np.array(signals, complex)[sent] / np.sqrt(2)
    noise = random.normal(size=(2, rounds)) * np.sqrt(1 + nu + eta * passed * xi / 2)
    tested = random.random(rounds) < 0.1
    return np.array([sent, means.real + noise[0], means.imag + noise[1], tested]).T


@pytest.mark.parametrize(
    ("variance", "change", "note"),
    [
        (1, lambda rounds: rounds, None),
        (2, lambda rounds: rounds, "do not use these counts"),
        (0.5, lambda rounds: rounds, "Check the vacuum variance"),
        (1, lambda rounds: rounds[:, [0, 2, 1, 3]], "may be swapped"),
        (1, lambda rounds: rounds * [1, -1, -1, 1], "Correct their phase"),
        (1, lambda rounds: np.clip(rounds, -2.7, 3), "If the digitiser clips there"),
    ],
)
def test_samples_that_no_link_gives_get_a_note(scratch, variance, change, note):
    rounds = change(drawn(20_000, 0.6 * 1j ** np.arange(4), 0.5, 0.01))
    notes = binned(as_array(rounds), variance=variance).notes
    assert any(note in own for own in notes) if note else not notes


def test_samples_of_the_link_give_the_forecast_within_chance(cli):
    Path("link.yaml").write_text("""\
systems:
  A: {coherent: [1, -1]}
  B: {heterodyne: {range: 1.5, sectors: 2, rings: [0.8], efficiency: 0.9, electronic_noise: 0.1}}
link: {efficiency: 0.98, excess_noise: 0.02}
sifting: [{A: [0, 1], B: [0, 1]}]
key: B
finite: {rounds: 1e6, test: 10%}
""")
    np.save("samples.npy", drawn(10**6, [1, -1], 0.98, 0.02, 0.9, 0.1))
    command = ["bin", "link.yaml", "samples.npy", "-o", "counts.csv"]
    assert "--vacuum-variance" in cli(*command).stderr
    assert "Give one above 0" in cli(*command, "--vacuum-variance=nan").stderr
    assert "are a CSV file" in cli(*command[:-1], "samples.npy", "--vacuum-variance=1").stderr
    (seen,) = cli(*command, "--vacuum-variance=1", "--format=json").records
    assert abs(seen["transmittance"] - 0.98) < 4 * seen["transmittance_error"] < 0.01
    assert abs(seen["excess_noise"] - 0.02) < 4 * seen["excess_noise_error"] < 0.012
    (forecast,) = cli("plan", "link.yaml", "-o", "plan.npz", "--format=json").records
    leak = forecast["leak"] * 1e6
    (block,) = cli("length", "plan.npz", "counts.csv", "--leak", leak, "--format=json").records
    plan = qkdrate.read_plan("plan.npz")
    chances = np.append(plan.classes.frequencies, 1 - plan.classes.frequencies.sum())
    spread = np.sqrt(1e6 * (chances @ plan.weights**2 - (chances @ plan.weights) ** 2))
    miss = 1e6 * (block["signed_rate"] - forecast["signed_rate"])
    assert abs(miss) < 4 * spread < 0.1 * 1e6 * block["entropy"]

    assert block["kind"] == "key"
    assert "Warning: The samples have" in cli(*command, "--vacuum-variance=1.02").stdout
    (block,) = cli("length", "plan.npz", "counts.csv", "--leak", leak, "--format=json").records
    assert block["kind"] == "estimate" and "do not use these counts" in block["warnings"][0]
