import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import grpc
import pytest
from google.rpc.error_details_pb2 import BadRequest, QuotaFailure
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase
from grpc_status import rpc_status

from gridcarve.client import ServiceError
from gridcarve.errors import InputError
from gridcarve.runtime import records
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import STAGE_SIZING, Plan
from gridcarve.v1.service_pb2_grpc import PlanningServiceStub
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year
from tests.stack import Puppets, eventually, http_get, outcome, process_state, tiny_study

Code = grpc.StatusCode


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Puppets(tmp_path_factory.mktemp("stack"), "--max-message-mb=16") as stack:
        stack.channel = stack.enter_context(grpc.insecure_channel(stack.gateway.addresses["grpc"]))
        yield stack


@pytest.fixture
def stub(stack):
    """What an outside caller has: generated code and gRPC's default limits."""
    return PlanningServiceStub(stack.channel)


def refusal(call, request):
    with pytest.raises(grpc.RpcError) as raised:
        list(call(request))
    return raised.value


def detail(error, message):
    assert rpc_status.from_call(error).details[0].Unpack(message)
    return message


@pytest.mark.slow
def test_a_utility_size_study_and_a_large_plan_pass_through_default_limits(stack, stub):
    study = Study(name="swell 40", feeder=random_feeder(10_000))
    study.years.extend(random_year(8760, seed, str(seed)) for seed in range(20))
    run = stub.SubmitRun(api.SubmitRunRequest(study=study)).run
    assert list(stub.WatchRun(api.WatchRunRequest(run_id=run.id)))[-1].run.state == api.RUN_STATE_SUCCEEDED
    brief = stub.GetPlan(api.GetPlanRequest(run_id=run.id)).plan
    whole = Plan.FromString(b"".join(piece.data for piece in stub.DownloadPlan(api.DownloadPlanRequest(run_id=run.id))))
    assert whole.ByteSize() > 40e6
    assert whole == stack.client.get_plan(run.id)
    whole.sizing.ClearField("operations")
    assert whole == brief
    assert stack.client.get_study(run.id) == study


def test_a_message_past_the_limit_is_refused(stack, stub):
    request = api.SubmitRunRequest(study=Study(name="x" * (17 << 20)))
    assert refusal(stub.SubmitRun, request).code() == Code.RESOURCE_EXHAUSTED
    with pytest.raises(InputError, match="--max-message-mb"):
        stack.client.submit(tiny_study(steps=10, inputs=[{"notes": [request.study.name]}]))


def test_faults_come_by_field_and_always_fit_in_the_status(stack, stub):
    study = Study(feeder=random_feeder(400), years=[random_year()])
    for branch in study.feeder.branches:
        branch.to_bus = "невідома шина " * 40 + branch.to_bus
    for _ in range(20):  # clients drop oversized trailers at random
        error = refusal(stub.SubmitRun, api.SubmitRunRequest(study=study))
        assert error.code() == Code.INVALID_ARGUMENT
    violations = detail(error, BadRequest()).field_violations
    assert violations[0].field.startswith("feeder.branches[0].to_bus")
    assert violations[-1].description.endswith("more faults are not shown")
    with pytest.raises(InputError) as raised:
        stack.client.submit(study)
    assert len(raised.value.faults) >= 399


@pytest.mark.parametrize(
    ("method", "request_", "field"),
    [
        ("SubmitRun", api.SubmitRunRequest(), "feeder"),
        ("SubmitRun", api.SubmitRunRequest(study=tiny_study(), until=9), "until"),
        ("SubmitRun", api.SubmitRunRequest(study=tiny_study(), request_id="x" * 129), "request_id"),
        ("SubmitRun", api.SubmitRunRequest(study=tiny_study(), labels={"": "a"}), "labels"),
        (
            "SubmitRun",
            api.SubmitRunRequest(study=tiny_study(), labels=dict.fromkeys(map(str, range(33)), "")),
            "labels",
        ),
        ("SubmitRun", api.SubmitRunRequest(study=tiny_study(), time_limit={"seconds": -1}), "time_limit"),
        ("SubmitRun", api.SubmitRunRequest(study=tiny_study(), time_limit={"seconds": 2**62}), "time_limit"),
        ("SubmitRun", api.SubmitRunRequest.FromString(b"\xf8\x06\x01"), "request"),
        ("GetRun", api.GetRunRequest(), "run_id"),
        ("WatchRun", api.WatchRunRequest(run_id=">"), "run_id"),
        ("DeleteRun", api.DeleteRunRequest(run_id="*"), "run_id"),
        ("CancelRun", api.CancelRunRequest(run_id="0" * 24 + "\n"), "run_id"),
        ("ListRuns", api.ListRunsRequest(page_size=-1), "page_size"),
        ("ListRuns", api.ListRunsRequest(page_token="née"), "page_token"),
    ],
)
def test_a_bad_request_names_its_field(stub, method, request_, field):
    error = refusal(getattr(stub, method), request_)
    assert error.code() == Code.INVALID_ARGUMENT
    assert detail(error, BadRequest()).field_violations[0].field.startswith(field)


@pytest.mark.parametrize(
    "method", ["GetRun", "WatchRun", "CancelRun", "DeleteRun", "GetPlan", "DownloadPlan", "DownloadStudy"]
)
def test_an_unknown_run_is_not_found(stub, method):
    assert refusal(getattr(stub, method), getattr(api, f"{method}Request")(run_id="0" * 24)).code() == Code.NOT_FOUND


@pytest.mark.parametrize("method", ["SubmitRun", "GetRun", "WatchRun", "ListRuns"])
def test_a_request_that_cannot_be_parsed(stack, method):
    error = refusal(stack.channel.unary_stream(f"/gridcarve.v1.PlanningService/{method}"), b"\x0a\xff")
    assert (error.code(), "cannot be parsed" in error.details()) == (Code.INVALID_ARGUMENT, True)


def test_a_request_may_not_be_larger_than_its_caller_says(stub):
    call = partial(stub.SubmitRun, metadata=[("gridcarve-request-bytes", "9")])
    assert refusal(call, api.SubmitRunRequest(study=tiny_study())).code() == Code.INVALID_ARGUMENT


@pytest.mark.parametrize("years", [1, 30], ids=["small", "large"])
def test_validating_gives_faults_or_warnings_and_starts_no_run(stack, years):
    study, before = tiny_study(steps=8760, scenarios={"seed": 3}), len(list(stack.client.runs()))
    study.years.extend(random_year(8760, seed, str(seed)) for seed in range(1, years))
    assert stack.client.validate(study) == ["scenarios.seed does nothing while scenarios.count is 0."]
    study.wind.buses.append("nowhere")
    with pytest.raises(InputError, match=r"wind.buses: the feeder has no bus .nowhere"):
        stack.client.validate(study)
    assert len(list(stack.client.runs())) == before


def test_a_study_whose_plan_would_pass_2_gb_is_refused_unless_it_stops_early(stack):
    study = Study(feeder=random_feeder(200), years=[random_year(52_560)], clustering={"microgrids": 200})
    study.years[0].step_minutes = 10
    stack.client.validate(study, until="sizing")
    with pytest.raises(InputError, match="10,512,000 steps over all microgrids"):
        stack.client.submit(study)


def test_runs_are_listed_by_their_labels(stack):
    def listed(**labels):
        return [run.id for run in stack.client.runs(labels=labels)]

    old, new = (stack.client.submit(tiny_study(), labels={"job": "7 > *", "case": case}).id for case in ("a", ""))
    assert (listed(job="7 > *"), listed(job="7 > *", case="a"), listed(case=""), listed(job="7")) == (
        [new, old],
        [old],
        [new],
        [],
    )


def test_a_deadline_stops_a_computation_and_spares_a_run_that_ended_in_time(stack):
    in_time = outcome(stack.client, stack.client.submit(tiny_study(), time_limit_seconds=3600))
    assert (in_time.state, in_time.deadline.seconds - in_time.create_time.seconds) == (api.RUN_STATE_SUCCEEDED, 3600)
    run, pid = stack.computing("block")
    stack.with_store(lambda store: store.update(run.id, lambda record: record.run.deadline.GetCurrentTime()))
    eventually(lambda: not process_state(pid))
    with pytest.raises(ServiceError, match="its deadline passed") as raised:
        stack.client.get_plan(run.id)
    assert raised.value.code == Code.DEADLINE_EXCEEDED
    stack.client.delete(run.id)


def test_a_request_id_gives_one_run_until_that_is_deleted(stack, stub):
    request = api.SubmitRunRequest(study=tiny_study("a.b > *"), request_id="order 7.* >\r\n")
    with ThreadPoolExecutor(8) as pool:
        (run_id,) = {response.run.id for response in pool.map(stub.SubmitRun, [request] * 8)}
    ended = list(stack.client.watch(run_id))[-1]
    assert stub.SubmitRun(request).run == ended
    assert (ended.name, ended.request_id) == (request.study.name, request.request_id)
    stored = stack.with_store(lambda store: store.blobs.names())
    assert {name[:24] for name in stored if name[:16] == run_id[:16]} == {run_id}

    request.until = STAGE_SIZING
    assert refusal(stub.SubmitRun, request).code() == Code.ALREADY_EXISTS
    stack.client.delete(run_id)
    successor = stub.SubmitRun(request).run
    assert refusal(stub.DeleteRun, api.DeleteRunRequest(run_id=run_id)).code() == Code.NOT_FOUND
    assert outcome(stack.client, successor).state == api.RUN_STATE_SUCCEEDED


def test_pages_hold_each_run_once_while_others_come_and_go(stack, stub):
    ids = [stack.client.cancel(stack.client.submit(tiny_study("block")).id).id for _ in range(7)]
    request = api.ListRunsRequest(page_size=3, state=api.RUN_STATE_CANCELLED)
    first = stub.ListRuns(request)
    stack.client.delete(ids.pop(1))
    stack.client.cancel(stack.client.submit(tiny_study("block")).id)
    request.page_token = first.next_page_token
    second = stub.ListRuns(request)
    assert [run.id for run in (*first.runs, *second.runs)] == ids[::-1]
    assert not second.next_page_token
    assert refusal(stub.GetPlan, api.GetPlanRequest(run_id=ids[0])).code() == Code.FAILED_PRECONDITION


def test_progress_is_called_while_nothing_changes_so_that_it_can_cancel(stack):
    activities = []

    def progress(activity):
        activities.append(activity)
        if activities.count(activity) == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        stack.client.plan(tiny_study("block"), progress=progress)
    assert stack.client.get(activities[0].removeprefix("run ")).state == api.RUN_STATE_CANCELLED


def test_cancelling_an_ended_run_changes_nothing(stack):
    ended = outcome(stack.client, stack.client.submit(tiny_study()))
    assert stack.client.cancel(ended.id) == ended


def test_a_run_of_a_later_format_is_shown_but_not_touched(stack, stub):
    run = outcome(stack.client, stack.client.submit(tiny_study()))
    later = records.FORMAT_VERSION + 1
    stack.with_store(lambda store: store.update(run.id, lambda record: setattr(record, "format_version", later)))
    assert stack.client.get(run.id) == run
    for method in ("GetPlan", "DeleteRun"):
        error = refusal(getattr(stub, method), getattr(api, f"{method}Request")(run_id=run.id))
        assert (error.code(), "upgrade" in error.details()) == (Code.FAILED_PRECONDITION, True)


def test_damaged_data_is_never_served_as_a_plan(stack, stub):
    run = outcome(stack.client, stack.client.submit(tiny_study()))

    async def damage(store):
        await store.blobs.put((await store.read(run.id)).brief_plan.name, Plan(name="other").SerializeToString())

    stack.with_store(damage)
    assert refusal(stub.GetPlan, api.GetPlanRequest(run_id=run.id)).code() == Code.DATA_LOSS


def test_reflection_describes_the_service(stack):
    database = ProtoReflectionDescriptorDatabase(stack.channel)
    assert {"gridcarve.v1.PlanningService", "grpc.health.v1.Health"} <= set(database.get_services())
    assert database.FindFileContainingSymbol("gridcarve.v1.PlanningService").name == "gridcarve/v1/service.proto"


def test_readiness_follows_nats(stack, stub):
    def readiness():
        status = health_pb2_grpc.HealthStub(stack.channel).Check(health_pb2.HealthCheckRequest()).status
        pages = (http_get(f"http://{stack.gateway.addresses['metrics']}/{page}")[0] for page in ("readyz", "livez"))
        return (status == health_pb2.HealthCheckResponse.SERVING, *pages)

    assert readiness() == (True, 200, 200)
    stack.nats["nats0"].stop(signal.SIGKILL)
    eventually(lambda: readiness() == (False, 503, 200))
    assert refusal(stub.GetRun, api.GetRunRequest(run_id="0" * 24)).code() == Code.UNAVAILABLE
    stack.nats["nats0"].start()
    eventually(lambda: readiness() == (True, 200, 200))


@pytest.mark.parametrize(
    ("flag", "config", "subject"),
    [
        ("--max-queued-runs=2", {}, "queue"),
        ("--max-store-gb=0.002", {}, "store"),
        ("--max-queued-runs=100", {"jetstream": {"max_file_store": 2_000_000}}, "store"),
    ],
)
def test_when_full_new_runs_are_refused_and_old_ones_are_safe(tmp_path, flag, config, subject):
    with (
        Puppets(tmp_path, flag, stages=(), **config) as stack,
        grpc.insecure_channel(stack.gateway.addresses["grpc"]) as channel,
    ):
        study = tiny_study(steps=30_000)
        old = [stack.client.submit(study, request_id=name) for name in "ab"]
        error = refusal(PlanningServiceStub(channel).SubmitRun, api.SubmitRunRequest(study=study))
        assert error.code() == Code.RESOURCE_EXHAUSTED
        assert detail(error, QuotaFailure()).violations[0].subject == subject
        assert len(stack.with_store(lambda store: store.blobs.names())) == 2
        assert stack.client.submit(study, request_id="a") == old[0]
        assert stack.client.get_study(old[0].id) == study
        stack.client.delete(old[1].id)
        assert stack.client.submit(study).state == api.RUN_STATE_QUEUED
