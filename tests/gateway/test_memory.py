"""Many large studies at once."""

import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.service_pb2_grpc import PlanningServiceStub
from tests.proxy import Proxy
from tests.stack import Puppets, eventually, family, large_study, memory_mb, tiny_study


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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
@pytest.mark.parametrize("ending", ["refused", "abandoned"])
def test_a_study_that_is_not_taken_is_not_kept(tmp_path, ending):
    calls, study_mb = 16, 12
    # The name makes it large, and quick to refuse.
    request = api.SubmitRunRequest(study={"name": "x" * (study_mb << 20)})
    with (
        Puppets(tmp_path, "--max-message-mb=13", "--max-inflight-mb=26", stages=()) as stack,
        grpc.insecure_channel(stack.gateway.addresses["grpc"]) as channel,
    ):
        submit, gateway = PlanningServiceStub(channel).SubmitRun, stack.gateway.popen.pid
        before_mb = memory_mb(gateway, "VmRSS")
        if ending == "abandoned":  # while they wait behind one that is being vetted
            first = submit.future(api.SubmitRunRequest(study=large_study(study_mb)))
            (vetter,) = eventually(lambda: [pid for pid, words in family(gateway).items() if "vetting" in words])
            os.kill(vetter, signal.SIGSTOP)
            before_mb = memory_mb(gateway, "VmRSS")
        for _ in range(calls):
            with pytest.raises(grpc.RpcError):
                submit(request, timeout=0.5 if ending == "abandoned" else None)
        assert memory_mb(gateway, "VmRSS") - before_mb < 0.5 * calls * study_mb
        if ending == "abandoned":
            os.kill(vetter, signal.SIGCONT)
            assert first.result().run.id


@pytest.mark.slow
def test_a_caller_who_falls_silent_in_an_upload_gives_up_its_room(tmp_path):
    def nothing_yet():
        ended.wait()
        yield b""

    ended = threading.Event()
    with (
        Puppets(tmp_path, "--max-message-mb=2", "--max-inflight-mb=2", stages=()) as stack,
        Proxy(int(stack.gateway.addresses["grpc"].rpartition(":")[2])) as proxy,
        grpc.insecure_channel(f"127.0.0.1:{proxy.port}") as far,
        grpc.insecure_channel(stack.gateway.addresses["grpc"]) as near,
    ):
        stack.callback(ended.set)
        upload = far.stream_unary("/gridcarve.v1.PlanningService/SubmitRun").future(nothing_yet())
        submit, request = PlanningServiceStub(near).SubmitRun, api.SubmitRunRequest(study=tiny_study())
        eventually(lambda: submit.future(request, timeout=1).exception())
        proxy.flowing.clear()
        assert not upload.done()
        assert submit(request, timeout=300).run.id
