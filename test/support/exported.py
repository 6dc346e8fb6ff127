"""Building an export, and running a whole log through its host program at once."""

import dataclasses
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.export.library_folder import export
from adcs_ros.flight.playback import recorded_steps
from adcs_ros.geometry.quaternions import difference_body

EXAMPLES = Path(__file__).parents[2] / 'examples'
STRICT = ['-std=c99', '-Wall', '-Wextra', '-Wconversion', '-Wdouble-promotion', '-pedantic']
SANITISED = ['-fsanitize=address,undefined,float-cast-overflow', '-fno-sanitize-recover=all']

needs_cc = pytest.mark.skipif(
    not all(map(shutil.which, ['cc', 'c++', 'make'])), reason='needs C and C++ compilers, and make'
)


def make(folder, *targets, flags=SANITISED):
    words = ['make', '-s', '-C', folder, f'CFLAGS={" ".join(flags)}', *targets]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stdout + done.stderr  # so no warning
    return done.stdout


def build(config, folder, flags=SANITISED):
    export(config, folder)
    make(folder, 'host', flags=flags)
    return folder / 'host'


def compile_with(folder, source, program, *flags):
    """A program of one file, with the library that was exported to the folder."""
    sources = sorted(folder.glob('src/*.c'))
    command = [
        'cc',
        *STRICT,
        '-Werror',
        *flags,
        f'-I{folder}/src',
        source,
        *sources,
        '-lm',
        '-o',
        program,
    ]
    subprocess.run(command, check=True)
    return program


def lines_of(log):
    return b''.join(lines for _, lines in recorded_steps(log))


@dataclasses.dataclass
class Answers:
    """By step, of those that had an attitude."""

    t: np.ndarray
    q: np.ndarray
    sigma: np.ndarray
    news: list[tuple[float, str]]
    """Each with the stamp of the attitude before it."""

    def against(self, truth):
        """Seconds from the truth's start, the error in degrees, and the NEES."""
        rows, true_q = attitude_at(self.t, truth)
        error = difference_body(self.q[rows], true_q)
        nees = np.square(error / self.sigma[rows]).sum(axis=1)
        return self.t[rows] - truth.t[0], np.degrees(np.linalg.norm(error, axis=1)), nees

    def said(self, text):
        return any(text == one for _, one in self.news)


def answers(text, *command):
    done = subprocess.run(command, input=text, capture_output=True)
    assert done.returncode == 0 and not done.stderr, done.stderr.decode()[-3000:]
    assert done.stdout.count(b'done\n') == (b'\n' + text).count(b'\nstep,')
    rows, news = [], []
    for line in done.stdout.decode().splitlines():
        if line.startswith('attitude,'):
            rows.append(line.split(',')[1:])
        elif line.startswith('#'):
            news.append((float(rows[-1][0]) if rows else -np.inf, line[2:]))
    table = np.array(rows, float).reshape(-1, 8)
    return Answers(table[:, 0], table[:, 1:5], table[:, 5:], news)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
