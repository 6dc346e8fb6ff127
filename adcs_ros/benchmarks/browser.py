"""A page in headless Chromium."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator

from adcs_ros.host.processes import end_with_parent

_NAMES = ('chromium', 'chromium-browser', 'google-chrome')
_FLAGS = (
    '--headless --window-size=1920,1080 --enable-unsafe-swiftshader --no-first-run --disable-quic '
    '--disable-background-networking --disable-component-update --disable-sync'
)


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, _NAMES)), None)


@contextlib.contextmanager
def open_page(address: str) -> Iterator[None]:
    flags = _FLAGS.split() + ['--no-sandbox'] * (os.geteuid() == 0)  # or it refuses root
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        subprocess.Popen(
            [str(find_chromium()), *flags, f'--user-data-dir={profile}', address],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=end_with_parent,
        ) as browser,
    ):
        try:
            yield
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
