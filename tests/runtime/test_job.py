from types import SimpleNamespace

import pytest

from gridcarve.runtime import job
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.service_pb2 import RUN_STATE_INVALID


@pytest.mark.parametrize("last", [False, True])
def test_a_plan_past_protobufs_limit_ends_its_run_with_advice(monkeypatch, last):
    plan = Plan(warnings=["long" * 100])
    service, worker = job.Service(lambda *_: plan), SimpleNamespace(progress=print)

    def result_under(limit_bytes):
        monkeypatch.setattr(job, "MAX_PLAN_BYTES", limit_bytes)
        return job._do(service, job.Job("run", b"", b"", last), worker)

    assert Plan.FromString(result_under(plan.ByteSize() + 1).plan) == plan
    refused = result_under(plan.ByteSize())
    assert (refused.ending, refused.plan) == (RUN_STATE_INVALID, b"")
    assert "fewer years" in refused.reason
