"""Installs the library and the `adcs` command with pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
SHARED = ('CMakeLists.txt', 'package.xml', 'config/*', 'msg/*', 'srv/*', 'requirements/*')


def requirements(name: str) -> list[str]:
    lines = (ROOT / 'requirements' / f'{name}.txt').read_text('utf-8').splitlines()
    return [text for line in lines if (text := line.partition('#')[0].strip())]


class BuildWithShared(build_py):
    """Puts the presets, and what the messages are built from, inside the package."""

    def run(self) -> None:
        super().run()
        for path in (path for glob in SHARED for path in ROOT.glob(glob)):
            target = Path(self.build_lib, 'adcs_ros/share', path.relative_to(ROOT))
            self.mkpath(str(target.parent))
            self.copy_file(str(path), str(target))


setup(
    packages=find_packages(include=['adcs_ros', 'adcs_ros.*']),
    package_data={
        'adcs_ros.console': ['page/*'],
        'adcs_ros.export': ['library/*', 'library/*/*', 'library/*/*/*'],
    },
    cmdclass={'build_py': BuildWithShared},
    install_requires=requirements('core'),
    extras_require={name: requirements(name) for name in ('ros', 'cage', 'sensors', 'cluster')},
)
