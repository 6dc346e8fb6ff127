"""The tutorial's commands run, and print what it says. The live tests run its demo."""

import gzip
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / 'docs/tutorial.md').read_text('utf-8')
NUMBER = r'\d+(?:\.\d+)?'


def is_like(printed, promised):
    """Another processor rounds otherwise, so a fit's numbers may differ a little."""
    words, numbers = zip(
        *(
            (re.sub(NUMBER, '#', line).split(), list(map(float, re.findall(NUMBER, line))))
            for line in (printed, promised)
        ),
        strict=True,
    )
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.15)


def follow(step, folder):
    (section,) = [text for text in PAGE.split('\n## ') if text.startswith(f'{step}. ')]
    (folder / 'examples').symlink_to(ROOT / 'examples')
    printed, checked = [], 0
    for kind, block in re.findall(r'```(sh|text)\n(.*?)```', section, re.S):
        if kind == 'sh':
            printed = []
            for line in block.splitlines():
                words = shlex.split(line, comments=True)
                words = words[3:] if words[1] == 'exec' else ['-m', 'adcs_ros', *words[1:]]
                done = subprocess.run(
                    [sys.executable, *words], cwd=folder, capture_output=True, text=True
                )
                assert done.returncode == 0, done.stderr
                printed += done.stdout.splitlines()
        else:
            for promised in filter('…'.__ne__, block.splitlines()):
                assert any(is_like(line, promised) for line in printed), (promised, printed)
                checked += 1
    assert checked


def test_a_real_log(tmp_path, test_data):
    packed = (test_data / 'data/logs/xio_imu.csv.gz').read_bytes()
    (tmp_path / 'Sensor Data.csv').write_bytes(gzip.decompress(packed))
    follow(2, tmp_path)


def test_a_calibration(tmp_path):
    follow(3, tmp_path)


def test_your_own_filter(tmp_path):
    follow(4, tmp_path)
