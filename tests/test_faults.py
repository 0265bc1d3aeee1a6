import pytest

from gridcarve.runtime.connection import OUTAGES
from tests.faults import NODE_FAULTS, Cluster, fail_leaders, kill_processes

pytestmark = pytest.mark.slow


def test_runs_outlive_the_death_of_every_process(tmp_path):
    tally = kill_processes(tmp_path, runs=18, kills=6, seed=1)
    assert set(tally.kills) == {"nats", "gateway", "clustering", "sizing", "allocation"}


@pytest.mark.parametrize("how", NODE_FAULTS)
def test_runs_outlive_the_loss_of_a_clusters_leader(tmp_path, how):
    assert fail_leaders(tmp_path, runs=8, count=1, seed=1, how=how).kills == {f"leader {how}": 1}


def test_a_cut_off_leader_is_not_believed_that_a_run_is_missing(tmp_path):
    """After 4 s the others may have a new leader, and runs of which this one knows nothing."""
    with Cluster(tmp_path) as cluster:
        assert cluster.with_store(lambda store: store.read("0" * 24)) is None
        with pytest.raises(OUTAGES):
            cluster.through_a_cut_off_leader(lambda store: store.read("0" * 24), seconds=4)
