"""Verdicts as junit.xml, which continuous-integration services show as tests."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from adcs_ros.host.files import as_unicode, replacing


class Case(NamedTuple):
    group: str
    name: str
    passed: bool
    account: str
    details: Sequence[str] = ()


def write_junit(path: Path, suite_name: str, cases: Sequence[Case]) -> None:
    failed = sum(not case.passed for case in cases)
    counts = {'tests': str(len(cases)), 'failures': str(failed), 'errors': '0'}
    root = ElementTree.Element('testsuites', counts)
    suite = ElementTree.SubElement(root, 'testsuite', counts, name=suite_name)
    for case in cases:
        element = ElementTree.SubElement(suite, 'testcase', classname=case.group, name=case.name)
        text = _for_xml('\n'.join([case.account, *case.details]))
        if case.passed:
            ElementTree.SubElement(element, 'system-out').text = text
        else:
            ElementTree.SubElement(element, 'failure', message=_for_xml(case.account)).text = text
    ElementTree.indent(root)
    with replacing(path) as partial:
        ElementTree.ElementTree(root).write(partial, 'utf-8', xml_declaration=True)


def is_of_suite(path: Path, suite_name: str) -> bool:
    return path.is_file() and f'name="{suite_name}"'.encode() in path.read_bytes()[:400]


def _for_xml(text: str) -> str:
    """XML has no way to write most control characters."""
    return ''.join(c if c.isprintable() or c == '\n' else '?' for c in as_unicode(text))
