"""The result of a hardware-in-the-loop run as JUnit XML, which test rigs and CI servers read."""

from collections.abc import Mapping, Sequence
from xml.etree import ElementTree

from ..harness.hil.session import Case
from ..wording import figure


def junit_xml(
    suite: str, cases: Sequence[Case], seconds: float, properties: Mapping[str, object]
) -> bytes:
    """One suite. Characters that XML cannot hold are written as escapes."""
    counts = {
        "tests": str(len(cases)),
        "failures": str(sum(case.failure is not None for case in cases)),
        "errors": "0",
        "time": f"{seconds:.3f}",
    }
    skipped = str(sum(case.skipped is not None for case in cases))
    root = ElementTree.Element("testsuites", counts)
    tests = ElementTree.SubElement(root, "testsuite", counts, name=figure(suite), skipped=skipped)
    listed = ElementTree.SubElement(tests, "properties")
    for name, value in properties.items():
        ElementTree.SubElement(listed, "property", name=figure(name), value=figure(value))
    for case in cases:
        test = ElementTree.SubElement(
            tests, "testcase", classname=figure(suite), name=figure(case.name)
        )
        for kind, text in (("failure", case.failure), ("skipped", case.skipped)):
            if text is not None:
                lines = [figure(line) for line in text.split("\n")]
                ElementTree.SubElement(test, kind, message=lines[0]).text = "\n".join(lines)
    ElementTree.indent(root)
    document: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return document + b"\n"
