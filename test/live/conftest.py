import pytest

import graph_checks
from live_runs import Background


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

    def begin(*words, prefix=()):
        runs.append(Background(tmp_path / f'run{len(runs)}', words, prefix))
        return runs[-1]

    yield begin
    for run in runs:
        run.process.kill()
        run.process.wait()
        print(run.output())
