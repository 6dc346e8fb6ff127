"""The same checks as test_launch.py, with the graph started by our own supervisor."""

import pytest

import graph_checks
from adcs_ros import load_config
from adcs_ros.nodes.starting.graph import plan
from adcs_ros.nodes.starting.supervisor import Supervisor


@pytest.fixture(scope='module')
def graph(tmp_path_factory):
    nodes = plan(
        load_config('table_cage'), tmp_path_factory.mktemp("a run's: folder"), record=False
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv('ROS_DOMAIN_ID', graph_checks.new_domain())
        with Supervisor(nodes, ['--ros-args', '-r', '__ns:=/sat'], print) as supervisor:
            yield supervisor
    assert set(supervisor.casualties().values()) == {0}


def test_the_graph(graph):
    for check in graph_checks.CHECKS:
        with graph_checks.probe('sat') as probe:
            check(probe)
    assert graph.casualties() == {}
