"""Many large studies at once."""

import sys
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.service_pb2_grpc import PlanningServiceStub
from tests.stack import Puppets, large_study, memory_mb


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize("says_its_size", [False, True])
def test_the_gateways_memory_does_not_grow_with_its_callers(tmp_path, says_its_size):
    callers, study_mb = 16, 12
    study = large_study(study_mb)
    with Puppets(tmp_path, "--max-message-mb=13", "--max-inflight-mb=26", stages=()) as stack:

        def submit(_):
            if says_its_size:
                return stack.client.submit(study)
            with grpc.insecure_channel(stack.gateway.addresses["grpc"]) as channel:
                return PlanningServiceStub(channel).SubmitRun(api.SubmitRunRequest(study=study)).run

        before_mb = memory_mb(stack.gateway.popen.pid)
        with ThreadPoolExecutor(callers) as pool:
            runs = list(pool.map(submit, range(callers)))
        assert memory_mb(stack.gateway.popen.pid) - before_mb < 0.75 * callers * study_mb
        assert stack.client.get_study(runs[-1].id) == study
