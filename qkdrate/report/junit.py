"""A batch as JUnit XML: one test case for each file."""

from collections.abc import Iterable, Iterator
from xml.etree import ElementTree

from qkdrate.report.text import assignments, down, printable
from qkdrate.report.verdict import outcome
from qkdrate.study.result import Result


def as_junit(results: Iterable[Result]) -> Iterator[str]:
    """A bad file is an error; a missed `expect`, or no bound at all, is a failure."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite")
    suite.extend([_case(result) for result in results])
    for element in (root, suite):
        element.set("name", "qkdrate")
        element.set("tests", str(len(suite)))
        element.set("failures", str(len(suite.findall("testcase/failure"))))
        element.set("errors", str(len(suite.findall("testcase/error"))))
    ElementTree.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield ElementTree.tostring(root, encoding="unicode") + "\n"


def _case(result: Result) -> ElementTree.Element:
    file = printable(result.file)
    case = ElementTree.Element("testcase", classname="qkdrate", name=file)
    if not result.passed:
        message = printable(result.message or "")
        kind = "error" if result.status == "invalid" else "failure"
        ElementTree.SubElement(case, kind, type=outcome(result), message=message).text = message
    if result.entropy is not None:
        lines = [
            f"protocol: {result.protocol}",
            *assignments(result.parameters, result.parameters, result.units),
            f"key rate: {down(result.key_rate)}",
            f"entropy: {down(result.entropy)}",
            f"status: {result.status}",
            *(f"Note: {note}" for note in result.notes),
        ]
        ElementTree.SubElement(case, "system-out").text = "\n".join(map(printable, lines))
    return case
