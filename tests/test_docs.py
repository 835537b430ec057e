"""The examples in the README, the manual and the docstrings are run.

A fenced block whose first line is `# name.ext` is written to a scratch folder, which also holds the
bundled `protocols/`. In a `console` block, each `$ qkdrate ...` line is run there, and the lines
below are compared with what it prints; `...` skips lines. A `pycon` block is a doctest.
"""

import doctest
import importlib
import json
import math
import pkgutil
import re
import shlex
import shutil
from decimal import Decimal
from functools import partial
from pathlib import Path

import pytest

import qkdrate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["qkdrate", *(m.name for m in pkgutil.walk_packages(qkdrate.__path__, "qkdrate."))]

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
NUMBER = re.compile(r"(-?\d+(?:,\d{3}(?![\d.]))*\.?\d*(?:e[-+]?\d+)?)")
GAP = re.compile(r"\d\.\de-\d\d|\d\.\d{9,}e-(09|1\d)")


def same_number(shown, printed, gap):
    """The last digit shown may vary between machines, and so does any gap that is small."""
    if GAP.fullmatch(shown) or GAP.fullmatch(printed):
        return max(float(shown), float(printed)) < 1e-6 or shown == printed
    shown, printed = (text.replace(",", "") for text in (shown, printed))
    digits = Decimal(shown).as_tuple()
    # A short number, such as a count or a setting, is exact. Lengths are solved to about 1e-7.
    last = 10.0**digits.exponent * (len(digits.digits) > 3)
    return math.isclose(float(shown), float(printed), rel_tol=2e-7, abs_tol=1.01 * last + gap)


def same_line(shown, printed, gap):
    if shown.endswith("..."):
        shown = shown.removesuffix("...").rstrip()
        printed = " ".join(printed.split()[: len(shown.split())])
    ours, theirs = (NUMBER.split(re.sub("─+", "─", " ".join(s.split()))) for s in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        map(partial(same_number, gap=gap), ours[1::2], theirs[1::2])
    )


def same_lines(shown, printed, gap):
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(same_lines(shown[1:], printed[skip:], gap) for skip in range(len(printed) + 1))
    return (
        bool(printed)
        and same_line(shown[0], printed[0], gap)
        and same_lines(shown[1:], printed[1:], gap)
    )


def same_output(shown, printed):
    """A rate is known only to within its gap, which leaves fewer digits of one that is near 0."""
    gaps = [float(n) for n in NUMBER.findall(f"{shown} {printed}") if GAP.fullmatch(n)]
    lines = ([s for s in text.splitlines() if s.strip()] for text in (shown, printed))
    return same_lines(*lines, max((gap for gap in gaps if gap < 1e-8), default=0))


def run_console(block, cli):
    for example in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, _, shown = example.partition("\n")
        program, *arguments = shlex.split(line, comments=True)
        assert program == "qkdrate", f"only qkdrate runs in a console block: {line}"
        target = arguments[-1] if arguments[-2:-1] == [">"] else None
        ran = cli(*(arguments[:-2] if target else arguments))
        if target:
            Path(target).write_text(ran.stdout, encoding="utf-8")
        if shown.replace("...", "").strip():
            outputs = (ran.stdout, ran.both)
            assert any(same_output(shown, text) for text in outputs), f"$ {line}\n{ran.both}"
        else:
            assert ran.status == 0, f"$ {line}\n{ran.both}"


def run_doctest(test):
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_really_happens(page, cli):
    shutil.copytree(ROOT / "protocols", "protocols")
    names = {}
    for kind, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "console":
            run_console(block, cli)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            run_doctest(test)
            names = test.globs
        elif kind != "sh" and (named := FILE_NAME.match(block)):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    for link in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"]+)', prose):
        name, _, anchor = link.partition("#")
        assert (target := page.parent / name if name else page).exists(), link
        assert not anchor or anchor in anchors(target), link


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")))
    return [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


def test_the_readme_lists_every_page():
    listed = PAGES[0].read_text(encoding="utf-8").partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in listed] == []


def test_the_gallery_has_every_bundled_protocol():
    shown = re.findall(
        r"`qkdrate (?:sweep|run) (\w+)", (ROOT / "docs/gallery.md").read_text("utf-8")
    )
    assert sorted(shown) == list(qkdrate.examples()), "run make gallery"


def test_the_notebook_runs(scratch):
    """Each cell ends in an expression, which is shown as a notebook would show it."""
    notebook = json.loads((ROOT / "docs" / "notebook.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = "".join(cell["source"]).split("\n")
            exec("\n".join(statements), names)
            shown = eval(last, names)
            getattr(shown, "_repr_html_", shown.__repr__)()
    assert names["best"].has_key and not names["plain"].has_key
    assert names["weights"] == pytest.approx([0.81, 0.09, 0.09, 0.01], abs=1e-6)
    assert names["verification"].key_rate == names["certified"].key_rate


def docstring_examples():
    for name in MODULES:
        module = importlib.import_module(name)
        for test in doctest.DocTestFinder().find(module, extraglobs={"qkdrate": qkdrate}):
            if test.examples:
                yield pytest.param(test, id=test.name)


@pytest.mark.parametrize("example", list(docstring_examples()))
def test_a_docstring_shows_what_really_happens(example, scratch):
    run_doctest(example)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("rate 0.4272060\ngap 1.2e-10", "rate   0.4272061\n\ngap 0", True),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("rate 0.4272060", "rate 0.4272062", False),
        ("10,704,137 bits", "10,704,147 bits", False),
        ("4 signals", "5 signals", False),
        ("rate 3.585594e-07", "rate 3.585694e-07", False),
        ("gap 1.2e-10", "gap 1.2e-04", False),
        ("status optimal", "status bound", False),
        ("a\n...\nd", "a\nb\nc", False),
        ("a", "a\nb", False),
    ],
)
def test_the_comparison_forgives_only_noise(shown, printed, same):
    assert same_output(shown, printed) == same
