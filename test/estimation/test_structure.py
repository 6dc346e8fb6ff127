"""The estimator keeps the rules that docs/developing.md gives for it."""

import ast
import itertools
import re
from collections import Counter
from pathlib import Path

from adcs_ros.estimation.core.state import BLOCKS

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / 'adcs_ros/estimation'
CODE = {str(path.relative_to(PACKAGE)): path.read_text('utf-8') for path in PACKAGE.rglob('*.py')}
EQUATIONS = (ROOT / 'docs/equations.md').read_text('utf-8')


def test_each_threshold_has_a_unit_a_reason_and_a_use():
    """Whole numbers may instead be indices or sizes."""
    everything, checked = '\n'.join(CODE.values()), 0
    for text in CODE.values():
        body = ast.parse(text).body
        for node, after in itertools.pairwise(body):
            name = getattr(getattr(node, 'targets', [None])[0], 'id', '_')
            reason = ast.unparse(after).strip('\'"')
            is_real = isinstance(getattr(getattr(node, 'value', None), 'value', None), float)
            if not name.startswith('_') and (is_real or reason.startswith('[')):
                assert re.match(r'\[.+?\] \S+', reason), name
                assert len(re.findall(rf'\b{name}\b', everything)) > 1, name
                checked += 1
    assert checked > 100


def test_no_two_modules_or_classes_share_a_name():
    paths = [path for path in (ROOT / 'adcs_ros').rglob('*.py') if path.stem != '__init__']
    classes = [
        n for path in paths for n in re.findall(r'^class (\w+)', path.read_text('utf-8'), re.M)
    ]
    counts = Counter([path.name for path in paths] + classes)
    assert [name for name, count in counts.items() if count > 1] == []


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
    others = {name for name in touching if not name.startswith('filters/')}
    assert others == {'bank.py', 'core/state.py', 'baselines/tracker_fusion.py'}


def test_the_code_cites_each_equation_of_the_manual_and_no_other():
    cited = set(re.findall(r'Eq\. (\d+\.\d+)', '\n'.join(CODE.values())))
    assert cited == set(re.findall(r'\\tag\{(.*?)\}', EQUATIONS))


def test_the_manual_lists_the_state_blocks_as_they_are_declared():
    listed = re.findall(r'^\| `(\w+)`.*?\| (\d+) \| (.*?) \|', EQUATIONS, re.M)
    assert listed == [(name, str(block.size), block.unit) for name, block in BLOCKS.items()]
