"""The report: what it says, and how a real browser shows and prints it."""

import hashlib
import html
import math
import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.report.html.bars import waterfall
from qkdrate.study.reports.account import Account
from tests.study.lengths.systems import DEVICES, ROUNDS, sample, write

RELEASED = Path(__file__).parents[1] / "released"
NAME = "<b>Roof & cellar</b>"
INTRUDER = "<img src=roof.png><script>document.title='run'</script>"
LEAK = 35_000
FINITE = "rounds: 1e8, epsilon: {secrecy: 5e-11, correctness: 1e-15}, authentication: 512"
INSTALL = "apt-get install chromium poppler-utils"
# A4, less the margins, in CSS pixels.
PRINTED_WIDTH = int((210 - 2 * 16) / 25.4 * 96)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder with a protocol whose every name is awkward, its plan, a block and its key."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("made"))
        header = f'name: "{NAME}"\ndescription: "{INTRUDER} {"w" * 300}\\u202e"\n'
        write(finite=FINITE, devices=header + DEVICES)
        sample()
        with open("plan.npz", "wb") as stream:
            qkdrate.write_plan(qkdrate.plan(qkdrate.load("link.yaml")), stream)
        key = qkdrate.length("plan.npz", "block.csv", LEAK, certify=True).certificate
        with open("key.npz", "wb") as stream:
            qkdrate.write_plan(key, stream)
    return folder


@pytest.fixture
def files(made, scratch):
    shutil.copytree(made, scratch, dirs_exist_ok=True)


def words(file="page.html", section=None):
    page = Path(file).read_text("utf-8").partition("<body>")[2]
    if section:
        page = re.search(f'<section id="{section}".*?</section>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


def entries():
    """The bits in each row of the picture."""
    rows = re.findall(
        r'<tr class="(\w+) (?:total|cost)">.*?bits">(.*?)<',
        Path("page.html").read_text("utf-8"),
        re.DOTALL,
    )
    return {name: int(bits.replace(",", "").replace("−", "-")) for name, bits in rows}


def repeat_the_check(cli):
    page = Path("page.html").read_text("utf-8")
    commands = [html.unescape(line) for line in re.findall("<code>qkdrate (.*)</code>", page)]
    ran = [cli(*shlex.split(command)) for command in commands]
    assert [each.status for each in ran] == [0] * len(commands)
    return ran[-1].stdout


def test_a_key_is_reported_with_all_that_it_rests_on(cli, files):
    assert cli("report", "key.npz", "--protocol", "link.yaml", "-o", "page.html").status == 0
    checked, counts = qkdrate.verify("key.npz", "link.yaml"), sample()
    assert f"{checked.key_length:,} bits of secret key" in words(section="verdict")
    assert f"{checked.key_length - 512:,} bits" in words(section="verdict")
    assert "5.0001 × 10 −11" in words(section="verdict")
    shown = words(section="premises")
    for premise in checked.premises:
        assert (shown.index(premise.text) < shown.index("Checked")) == (premise.state == "assumed")
    assert f"A=D, B=D | decoy {counts['decoy', 'D', 'D']:,} " in words(section="counts")
    assert "signal = 0.6" in words(section="devices")
    for file in ("key.npz", "link.yaml"):
        assert f"{file} {hashlib.sha256(Path(file).read_bytes()).hexdigest()}" in words()
    assert f"{checked.key_length:,} bits" in repeat_the_check(cli)

    bits, order = entries(), qkdrate.read_plan("key.npz").order
    kept = [n for (i, a, b), n in counts.items() if i != "vacuum" and {a, b} <= {"H", "V"}]
    assert (bits.pop("key"), bits.pop("net")) == (checked.key_length, checked.net_length)
    assert (bits["raw"], bits["correction"], bits["comparison"]) == (sum(kept), -LEAK, -50)
    assert bits["finite"] == pytest.approx(math.log2(5e-11) / order, abs=2)
    assert sum(bits.values()) == checked.net_length


def test_what_is_no_key_does_not_look_like_one(cli, files):
    cli("length", "plan.npz", "block.csv", "--certificate", "estimate.npz")
    for file, badge in [
        ("estimate.npz", "Estimate"),
        ("plan.npz", "Plan"),
        ("link.yaml", "Forecast"),
    ]:
        assert cli("report", file, "-o", "page.html").status == 0
        assert words(section="verdict").startswith(f"{badge} · not a key")
        assert "of secret key" not in words(section="verdict")
        assert ("Not checked" in words()) == file.endswith(".npz")


def test_a_plan_shows_no_more_than_it_proves(cli, files):
    plan = qkdrate.read_plan("plan.npz")
    leak, length = plan.forecast
    for stated, shown in [(10**6, length), (7, 7), ("much", None), (-1, None)]:
        origin = plan.origin | {"forecast": {"leak": leak, "key_length": stated}}
        qkdrate.write_report(replace(plan, origin=origin), "page.html")
        assert (f"{shown:,} bits expected" if shown else "A proven plan") in words()


def test_a_block_without_key_shows_its_shortfall(files):
    result = qkdrate.length("plan.npz", "block.csv", 150_000, certify=True)
    qkdrate.write_report(result, "page.html")
    assert "No key: 0 bits" in words(section="verdict")
    bits = entries()
    assert bits.pop("shortfall") == sum(bits.values())
    assert sum(bits.values()) == pytest.approx(result.signed_rate * ROUNDS, abs=200)


def test_the_bars_add_up_and_stay_in_the_picture(files):
    plan, rng = qkdrate.read_plan("key.npz"), np.random.default_rng(0)
    for _ in range(200):
        counts = plan.claim.counts * rng.choice([0, 1, 1, 1, 3], len(plan.names))
        claim = replace(plan.claim, counts=counts, leak=rng.uniform(0, 1e5), key_length=0)
        account = Account.of(plan, claim, rng.choice([0, 20.5]))
        assert min(account.costs.values()) >= 0
        assert account.raw - sum(account.costs.values()) <= 0
        for bar in waterfall(account, 0, plan):
            assert 0 <= bar.start <= bar.start + bar.width <= 1 + 1e-12


@pytest.mark.parametrize(
    "arguments",
    [
        ["bb84_finite.yaml", "--set", "loss_db=1/3"],
        ["bb84_lab.yaml"],
        ["bb84.yaml", "--optimize", "Q=0.01:0.02"],
    ],
)
def test_a_protocol_file_is_reported_with_commands_that_give_its_result(cli, arguments):
    assert cli("report", *arguments, "-o", "page.html").status == 0
    result = re.search(r"key (?:length|rate) +(\S+) bits", repeat_the_check(cli))[1]
    assert f"{result} bits" in words(section="verdict")


def test_a_tolerance_is_shown_with_its_cost(cli):
    exact = qkdrate.load("bb84_finite.yaml")
    text = exact.source.text.replace("  B:", "    tolerances: {angle: 0.02}\n  B:", 1)
    Path("p.yaml").write_text(text, encoding="utf-8")
    length, without = (
        qkdrate.write_report("p.yaml", "page.html").key_length,
        exact.rate().key_length,
    )
    assert length < without
    assert f"0.02 {without:,} {without - length:,} " in words(section="devices")


def test_a_warning_is_shown_without_the_protocol_too(cli):
    cli("run", "qpsk.yaml", "--set", "cutoff=2", "--certificate", "c.npz")
    cli("report", "c.npz", "-o", "page.html")
    assert "The cut-off is too low" in words()
    assert "The cut-off is too low" in cli("verify", "c.npz").stdout


@pytest.mark.parametrize("file", ["0.1.0/b92.npz", "0.2.0/plan.npz", "0.2.0/key.npz"])
def test_files_of_earlier_releases_have_reports(cli, file):
    assert cli("report", RELEASED / file, "-o", "page.html").status == 0
    assert "not a key" in words(section="verdict")


def test_nothing_is_written_for_what_is_refused(cli, files):
    key = qkdrate.read_plan("key.npz")
    longer = replace(key, claim=replace(key.claim, key_length=key.claim.key_length + 1000))
    with open("longer.npz", "wb") as stream:
        qkdrate.write_plan(longer, stream)
    Path("cut.npz").write_bytes(Path("key.npz").read_bytes()[:500])
    write("other.yaml", finite=FINITE, devices=DEVICES.replace("signal: 0.6", "signal: 0.7"))
    Path("page.html").write_text("old")
    for status, message, *arguments in [
        (1, "exceeds the proven", "longer.npz"),
        (1, "refused", "cut.npz"),
        (1, "another protocol", "key.npz", "--protocol", "other.yaml"),
        (2, "no such file", "missing.npz"),
        (2, "file of counts", "block.csv"),
        (2, "Leave out --set", "key.npz", "--set", "mu=1"),
        (2, "needs no other", "link.yaml", "--protocol", "other.yaml"),
    ]:
        ran = cli("report", *arguments, "-o", "page.html")
        assert (ran.status, message in ran.stderr) == (status, True), ran.stderr
    with pytest.raises(qkdrate.InputError, match="exceeds the proven"):
        qkdrate.write_report(longer, "page.html")
    with pytest.raises(qkdrate.InputError, match="certify=True"):
        qkdrate.write_report(qkdrate.length("plan.npz", "block.csv"), "page.html")
    assert "must end in .html" in cli("report", "key.npz", "-o", "key.npz").stderr
    assert Path("page.html").read_text() == "old"


def test_in_a_browser(files):
    """One test, since the browser is slow to start."""
    chromium = shutil.which("chromium")
    if not (chromium and shutil.which("pdftotext")):
        pytest.skip(f"needs a browser: {INSTALL}")
    playwright = pytest.importorskip("playwright.sync_api", reason="pip install playwright")
    key = qkdrate.read_plan("key.npz")
    key = replace(key, claim=replace(key.claim, name=INTRUDER + "9" * 200, file=NAME))
    qkdrate.write_report(key, "page.html", "link.yaml")
    address, requests, complaints = Path("page.html").resolve().as_uri(), [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        # So the page must be clean by itself, and not thanks to its policy.
        page = browser.new_page(bypass_csp=True, offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(address)
        assert (page.inner_text("h1"), page.title()) == (NAME, f"{NAME}: security report")
        assert INTRUDER in page.inner_text("#devices")
        assert "\u202e" not in page.content()
        assert page.locator("script, img, b, a, iframe").count() == 0
        assert page.locator(".raw svg .bar").bounding_box()["width"] > 100
        for media, width in [("screen", 1280), ("print", PRINTED_WIDTH), ("screen", 375)]:
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 900})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            if media == "print":
                shown = page.inner_text("body")
                page.pdf(path="page.pdf", prefer_css_page_size=True)
        browser.close()
    assert (requests, complaints) == ([address], [])

    def printed(option):
        command = ["pdftotext", option, "page.pdf", "-"]
        return subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout

    boxes = printed("-bbox")
    sizes = np.array(re.findall(r'<page width="(.*?)" height="(.*?)"', boxes), float)
    assert np.allclose(sizes * 25.4 / 72, [210, 297], atol=0.5)
    right = max(map(float, re.findall('xMax="(.*?)"', boxes)))
    assert right * 25.4 / 72 < 210 - 15.5
    on_paper = re.sub(r"\s", "", printed("-raw"))
    numbers = re.findall(r"\d[\d,.]+\d|\b[0-9a-f]{64}\b", shown.replace("9" * 200, ""))
    assert len(numbers) > 200
    assert [number for number in numbers if number not in on_paper] == []
