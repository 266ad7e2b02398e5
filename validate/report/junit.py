"""Rows with verdicts as JUnit XML, which CI services display."""

from collections.abc import Iterable
from typing import NamedTuple
from xml.etree import ElementTree

from validate.report.tables import printable
from validate.verdict import Verdict


class JunitCase(NamedTuple):
    group: str
    name: str
    verdict: Verdict
    detail: str


def junit_xml(suite: str, cases: Iterable[JunitCase]) -> str:
    """A fail is a failure. An inconclusive row is an error: as a skip it would pass unseen."""
    root = ElementTree.Element("testsuites")
    parent = ElementTree.SubElement(root, "testsuite", name=printable(suite))
    for case in cases:
        names = {"classname": printable(case.group), "name": printable(case.name)}
        element = ElementTree.SubElement(parent, "testcase", names)
        if case.verdict is not Verdict.PASS:
            tag = "failure" if case.verdict is Verdict.FAIL else "error"
            detail = printable(case.detail) or str(case.verdict)
            # Some services show only the message, and GitLab only the body.
            ElementTree.SubElement(element, tag, message=detail).text = detail
    for attribute, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
        parent.set(attribute, str(len(list(parent.iter(tag)))))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=True) + "\n"
