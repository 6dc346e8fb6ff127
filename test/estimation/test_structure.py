"""The estimator keeps the rules that docs/developing.md gives for it."""

import ast
import re
from pathlib import Path

import pytest

from adcs_ros.estimation.core.state import BLOCKS

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / 'adcs_ros/estimation'
SOURCES = {
    str(path.relative_to(PACKAGE)): path.read_text('utf-8') for path in PACKAGE.rglob('*.py')
}
PARAMETERS = sorted(name for name in SOURCES if re.match('parameters/[a-z]', name))
CODE = {name: text for name, text in SOURCES.items() if not name.startswith('parameters/')}
EQUATIONS = (ROOT / 'docs/equations.md').read_text('utf-8')


@pytest.mark.parametrize('name', PARAMETERS)
def test_each_parameter_has_a_unit_a_reason_and_a_use(name):
    body, everything = ast.parse(SOURCES[name]).body, '\n'.join(CODE.values())
    assigned = [(k, node) for k, node in enumerate(body) if isinstance(node, ast.Assign)]
    assert assigned
    for k, node in assigned:
        parameter = node.targets[0].id
        assert re.match(r'\[.+?\] \S+', body[k + 1].value.value), parameter
        assert re.search(rf'\b{parameter}\b', everything), parameter


def test_no_comparison_has_an_unnamed_threshold():
    """0 and 1 are signs and identities, and 2 and 3 are dimensions."""
    unnamed = [
        f'{name}:{number.lineno}'
        for name, text in CODE.items()
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Compare)
        for number in ast.walk(node)
        if isinstance(number, ast.Constant) and isinstance(number.value, int | float)
        if number.value not in (0, 1, 2, 3)
    ]
    assert not unnamed


def test_only_the_filters_and_their_bank_touch_a_covariance():
    touching = {
        name
        for name, text in CODE.items()
        if any(isinstance(n, ast.Attribute) and n.attr == 'P' for n in ast.walk(ast.parse(text)))
    }
    assert {name for name in touching if not name.startswith('filters/')} == {'bank.py', 'state.py'}


def test_the_code_cites_each_equation_of_the_manual_and_no_other():
    cited = set(re.findall(r'Eq\. (\d+\.\d+)', '\n'.join(CODE.values())))
    assert cited == set(re.findall(r'\\tag\{(.*?)\}', EQUATIONS))


def test_the_manual_lists_the_state_blocks_as_they_are_declared():
    listed = re.findall(r'^\| `(\w+)`.*?\| (\d+) \| (.*?) \|', EQUATIONS, re.M)
    assert listed == [(name, str(block.size), block.unit) for name, block in BLOCKS.items()]
