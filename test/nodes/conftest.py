import shutil
import subprocess

import pytest
import yaml

import graph_checks
from benches import Cage
from live_runs import Background, Session
from two_hosts import Hosts
from waiting import wait


@pytest.fixture
def own_domain(monkeypatch):
    monkeypatch.setenv('ROS_DOMAIN_ID', graph_checks.new_domain())


@pytest.fixture
def probe(own_domain):
    """Ask for it before a run with emulated devices: making a node stalls their threads."""
    with graph_checks.probe() as found:
        yield found


@pytest.fixture
def start(tmp_path, own_domain):
    runs = []

    def begin(*words, **options):
        runs.append(Background(tmp_path / f'run{len(runs)}', words, **options))
        return runs[-1]

    yield begin
    for run in runs:
        run.process.kill()
        run.process.wait()
        print(run.output())


@pytest.fixture
def overlay(tmp_path):
    def write(**sections):
        path = tmp_path / f'{"_".join(sections)}.yaml'
        path.write_text(yaml.safe_dump(sections))
        return path

    return write


@pytest.fixture
def cage(plug, overlay):
    return Cage(plug, overlay)


@pytest.fixture
def sweeping(start, cage):
    """The smallest graph that drives coils."""
    run = start('--config', cage.config, '--config', 'cage_sweep')
    wait(cage.is_driven)
    return run


@pytest.fixture
def spawn(own_domain, tmp_path):
    """Starts any command in a session of its own, which is killed at the end."""
    started = []

    def begin(*command, **variables):
        started.append(Session(tmp_path / f'session{len(started)}.txt', command, variables))
        return started[-1]

    yield begin
    for session in started:
        session.end()
        print(session.output())


@pytest.fixture
def hosts():
    if not shutil.which('ip'):
        pytest.skip('iproute2 is not installed')
    pair, made = Hosts(), []
    try:
        for name in pair.names:
            if subprocess.run(['ip', 'netns', 'add', name]).returncode:
                pytest.skip('network namespaces cannot be made here')
            made.append(name)
        pair.join()
        yield pair
    finally:
        for name in made:
            subprocess.run(['ip', 'netns', 'delete', name], check=True)
