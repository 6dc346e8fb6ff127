"""The manual's configurations load, and its commands, flags, files and links exist."""

import re
from pathlib import Path

import pytest
import typer

from adcs_ros.cli.main import app
from adcs_ros.configuration.loading import parse_layer, read_layers, resolve

ROOT = Path(__file__).parents[2]
PAGES = pytest.mark.parametrize(
    'page', [ROOT / 'README.md', *sorted(ROOT.glob('docs/*.md'))], ids=lambda page: page.name
)


def test_each_configuration_loads():
    blocks = [
        (page, text)
        for page in ROOT.glob('docs/*.md')
        for text in re.findall(r'```yaml\n(.*?)```', page.read_text('utf-8'), re.S)
    ]
    assert len(blocks) > 8
    for page, text in blocks:
        layer = parse_layer(text, page.name)
        whole = any('type' in sensor for sensor in layer.data.get('sensors', {}).values())
        on_orbit = not whole and not {'cage', 'truth', 'lamp', 'procedure'} & set(layer.data)
        base = read_layers(['orbit'] if on_orbit else [] if whole else ['table_cage'])
        resolve([*base, layer])


@PAGES
def test_each_command_flag_and_link_exists(page):
    text, commands = page.read_text('utf-8'), typer.main.get_command(app).commands
    for name, rest in re.findall(r'^\./adcs (\w+)([^#&\n]*)', text.replace('\\\n', ''), re.M):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert name in ('exec', 'test') or set(re.findall(r' (--[a-z-]+)', rest)) <= flags | {
            '--ros-args'
        }
    for path, anchor in re.findall(r'\]\((?!http)([^)#]*)#?([^)]*)\)', text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r'^#+ (.*)', target.read_text('utf-8'), re.M)
            assert anchor in [
                re.sub(r'[^\w -]', '', title).lower().replace(' ', '-') for title in titles
            ]


@PAGES
def test_each_example_and_emulator_that_a_command_names_exists(page):
    commands = ''.join(re.findall(r'```sh\n(.*?)```', page.read_text('utf-8'), re.S))
    paths = re.findall(r'examples/[\w.]+', commands)
    for folder, module in re.findall(r'PYTHONPATH=(\S+) python -m (\S+)', commands):
        paths.append(f'{folder}/{module.replace(".", "/")}.py')
    assert not [path for path in paths if not (ROOT / path).exists()]


def test_the_readme_lists_each_page():
    index = (ROOT / 'README.md').read_text('utf-8').partition('\n## Manual\n')[2]
    listed = set(re.findall(r'\(docs/(\w+\.md)\)', index))
    assert listed == {page.name for page in ROOT.glob('docs/*.md')}
