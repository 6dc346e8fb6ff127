"""Installs the library and the `adcs` command with pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path

from setuptools import find_packages, setup


def requirements(name: str) -> list[str]:
    lines = (Path(__file__).parent / 'requirements' / f'{name}.txt').read_text().splitlines()
    return [text for line in lines if (text := line.partition('#')[0].strip())]


SHARED = {f'adcs_ros.share.{folder}': folder for folder in ('config', 'msg')}

setup(
    packages=[*find_packages(include=['adcs_ros', 'adcs_ros.*']), *SHARED],
    package_dir=SHARED,
    package_data={package: ['*.yaml', '*.msg'] for package in SHARED},
    install_requires=requirements('core'),
    extras_require={name: requirements(name) for name in ('ros', 'cage', 'sensors', 'cluster')},
)
