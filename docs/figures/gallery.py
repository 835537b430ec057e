"""Write docs/gallery.md, with a figure for each bundled protocol.

    python docs/figures/gallery.py            draws the figures that are missing
    python docs/figures/gallery.py NAME...    also redraws these
    python docs/figures/gallery.py --all      redraws all

Each figure is a sweep of the file's first parameter that has a range.
"""

import re
import sys
import textwrap
from pathlib import Path

import qkdrate
from qkdrate.study.bundled import examples_by_topic

DOCS = Path(__file__).resolve().parents[1]
PICTURES = DOCS / "figures" / "gallery"

INTRODUCTION = """\
# Gallery

Each bundled protocol is shown with a sweep of one parameter, while the others keep their defaults.
Nothing is optimised. A curve ends where the key ends, and dashed lines are the file's comparisons.
The command above a figure draws it, and prints the assumptions that the rates rest on.

To start from one, run `qkdrate examples NAME > mine.yaml`. [Bundled protocols](protocols.md) says
more about each. `make gallery` writes this page.
"""


def swept(protocol):
    parameters = protocol.parameters.values()
    choices = [p for p in parameters if p.range] + [p for p in parameters if p.values]
    return choices[0].name if choices else None


def draw(protocol, picture):
    results = list(qkdrate.sweep(protocol, swept(protocol)))
    if failures := [result.message for result in results if not result.passed]:
        print(f"{protocol.file}: {len(failures)} points failed. {failures[0]}", file=sys.stderr)
    qkdrate.plot(results, title="").savefig(picture, dpi=100)


def section(name, protocol):
    text = f"### {protocol.name}\n\n{textwrap.fill(protocol.description, 100)}\n\n"
    if (parameter := swept(protocol)) is None:
        return f"{text}`qkdrate run {name}`\n"
    return (
        f"{text}`qkdrate sweep {name} --param {parameter} --plot {name}.png`\n\n"
        f"![Key rate against {parameter} for {name}](figures/gallery/{name}.png)\n"
    )


def page():
    topics = examples_by_topic()
    anchors = {topic: re.sub(r"[^\w-]", "", topic.lower().replace(" ", "-")) for topic in topics}
    sections = [INTRODUCTION, "".join(f"- [{topic}](#{anchors[topic]})\n" for topic in topics)]
    for topic, names in topics.items():
        sections += [f"## {topic}\n", *(section(name, qkdrate.load(name)) for name in names)]
    return "\n".join(sections)


def main(redrawn):
    if unknown := set(redrawn) - {"--all", *qkdrate.examples()}:
        sys.exit(f"no bundled protocol is called {', '.join(sorted(unknown))}.")
    PICTURES.mkdir(exist_ok=True)
    for name, path in qkdrate.examples().items():
        protocol, picture = qkdrate.load(path), PICTURES / f"{name}.png"
        if swept(protocol) and ({name, "--all"} & set(redrawn) or not picture.exists()):
            print(name, flush=True)
            draw(protocol, picture)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
