"""Whatever a file holds, it compiles or gets a located error.

QKDRATE_FUZZ_ROUNDS and QKDRATE_FUZZ_SEED make a longer or another run.
"""

import os
import random
import re
import shutil
import warnings
from pathlib import Path

import pytest

from qkdrate.errors import InputError
from qkdrate.language.builtins import BUILTINS
from qkdrate.language.values import Function
from qkdrate.protocol import read_protocol

ROUNDS = int(os.environ.get("QKDRATE_FUZZ_ROUNDS", 500))
SEED = int(os.environ.get("QKDRATE_FUZZ_SEED", 0))
BUNDLED = Path(__file__).parents[2] / "protocols"

FUNCTIONS = [name for name, value in BUILTINS.items() if isinstance(value, Function)]
ATOMS = """
    0 1 2 3 -1 0.5 1e-300 1e300 1e308 5e-324 1j 1e200j 2.0 pi True 'H' '' [] [[]] [1] [[1]]
    zero plus plus_i X Y Z eye(1) eye(3) destroy(2) bell(2) A B A(0) B(X) A(Y)*B(Y) A('H')
    [zero,one] [X,Z] [0.5,0.5] [[1,2,3],[4,5,6]] dag(zero) loss(0.5) kraus([X]) 0*X 1e200*X
    1e-200*A(X) 0*zero sqrt range(3) continuous
""".split()  # noqa: SIM905
OPERATORS = ["+", "-", "*", "/", "^", "@", "//", "%", "<", "==", "!=", "and", "or", "in"]
PUNCTUATION = [
    *"[]{}(),:-*&!|>'\"#%?\t\n\\=.;°−\0\x85\ufeff",
    ": ",
    "- ",
    "&a ",
    "*a",
    "<<: ",
    "---",
]
SLOTS = """\
systems:
  A: {signals: {H: zero, V: plus}}
  B: 2
channel: depolarizing(0.1)
postselect: B(0)
key_map: [A(0), A(1)]
constraints:
  - operator: A(0) * B(1)
error_correction:
  guess: [B(0), B(1)]
compare:
  x: 1
"""


def expression(rng, depth):
    if depth == 0:
        return rng.choice(ATOMS)
    a, b, c = (expression(rng, rng.randrange(depth)) for _ in range(3))
    function = rng.choice([*FUNCTIONS, "A", "B", "average", "matrix"])
    forms = [f"{function}({a})"] * 6 + [f"{function}({a}, {b})"] * 4
    forms += [f"({a} {rng.choice(OPERATORS)} {b})"] * 5
    forms += [f"{function}({a}, {b}, {c})", f"{function}(*{a})", f"{function}({a}, d={b})"]
    forms += [f"[{a}, {b}]", f"{a}[{b}]", f"{a}[{b}:{c}]", f"{a}[{b}, {c}]", f"-{a}", f"[*{a}]"]
    forms += [f"[x for x in {a} if {b}]", f"[x for x, y in {a}]", f"({a} if {b} else {c})"]
    return rng.choice(forms)


def with_random_value(rng, text):
    values = list(re.finditer(r"(?<=: )[^\n{]+$|(?<=: )[\w.]+(?=[,}])", text, re.MULTILINE))
    chosen = rng.choice(values)
    return f'{text[: chosen.start()]}"{expression(rng, rng.randrange(3))}"{text[chosen.end() :]}'


def mutated(rng, text, texts):
    lines = text.split("\n")
    line, at = rng.randrange(len(lines)), rng.randrange(len(text))
    match rng.randrange(6):
        case 0:
            return text[:at] + rng.choice(PUNCTUATION) + text[at:]
        case 1:
            return text[:at] + text[at + rng.randrange(1, 9) :]
        case 2:
            return "\n".join(lines[:line] + lines[line + rng.randrange(1, 4) :])
        case 3:
            return "\n".join(
                [*lines[:line], rng.choice(rng.choice(texts).split("\n")), *lines[line:]]
            )
        case 4:
            sections = text.split("\n\n")
            sections[rng.randrange(len(sections))] = rng.choice(rng.choice(texts).split("\n\n"))
            return "\n\n".join(sections)
    return with_random_value(rng, text)


def compiled_fraction(texts, folder):
    for counts in BUNDLED.glob("*.csv"):
        shutil.copy(counts, folder)
    path = folder / "fuzzed.yaml"
    outcomes, faults = [], {}
    for text in texts:
        path.write_bytes(text.encode())
        try:
            with warnings.catch_warnings(action="error"):
                outcomes.append(read_protocol(path).compile().leak >= 0)
            assert outcomes[-1]
        except InputError as error:
            outcomes.append(False)
            if error.file is None or error.line is None:
                faults[f"no location: {error}"] = text
        except Exception as error:
            faults[repr(error)[:60]] = text
    if faults:
        pytest.fail("\n\n".join(f"{fault}\n{text}" for fault, text in faults.items()), False)
    return sum(outcomes) / len(outcomes)


def test_damaged_files(tmp_path):
    rng = random.Random(SEED)
    texts = [path.read_text("utf-8") for path in sorted(BUNDLED.glob("*.yaml"))]
    texts = [text.replace("default: 8,", "default: 2,") for text in texts]
    damaged = (mutated(rng, rng.choice(texts), texts) for _ in range(ROUNDS))
    assert 0.05 < compiled_fraction(damaged, tmp_path) < 0.7


def test_random_expressions(tmp_path):
    rng = random.Random(SEED)
    texts = (with_random_value(rng, SLOTS) for _ in range(2 * ROUNDS))
    assert 0.005 < compiled_fraction(texts, tmp_path) < 0.7
