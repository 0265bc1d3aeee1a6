import pytest

from tests.faults import NODE_FAULTS, fail_leaders, kill_processes

pytestmark = pytest.mark.slow


def test_runs_outlive_the_death_of_every_process(tmp_path):
    tally = kill_processes(tmp_path, runs=18, kills=6, seed=1)
    assert set(tally.kills) == {"nats", "gateway", "clustering", "sizing", "allocation"}


@pytest.mark.parametrize("how", NODE_FAULTS)
def test_runs_outlive_the_loss_of_a_clusters_leader(tmp_path, how):
    assert fail_leaders(tmp_path, runs=8, count=1, seed=1, how=how).kills == {f"leader {how}": 1}
