"""Draw report.png: the top of the report on a block of bb84_decoy_finite, sampled by chance.

Usage: report.py FOLDER. It needs playwright, and chromium on the PATH.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import qkdrate

PROTOCOL = "bb84_decoy_finite.yaml"
WIDTH, MARGIN = 900, 24


def write_page(path: Path) -> None:
    plan = qkdrate.plan(qkdrate.load(PROTOCOL))
    counts = np.random.default_rng(1).multinomial(plan.rounds, plan.expected(1))
    leak, _ = plan.forecast
    qkdrate.write_report(qkdrate.length(plan, counts, round(leak), certify=True), path, PROTOCOL)


def main(folder: str) -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        write_page(file := Path(scratch, "key.html"))
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH, "height": 800}, device_scale_factor=1.5)
        page.goto(file.as_uri())
        last = page.locator("#bits").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": last["y"] + last["height"] + MARGIN}
        page.screenshot(path=Path(folder, "report.png"), clip=clip, full_page=True)


if __name__ == "__main__":
    main(sys.argv[1])
