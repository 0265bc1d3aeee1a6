"""Several callers at one gateway."""

import json

import grpc
import pytest

from gridcarve.client import ServiceError
from gridcarve.errors import InputError
from gridcarve.runtime.callers import Callers
from gridcarve.v1 import service_pb2 as api
from tests.stack import STAGES, Puppets, eventually, outcome, tiny_study

TOKENS = {name: f"{name}-0123456789abcdef" for name in ("ann", "bob", "root", "single")}
LINES = f"# Planning\nann {TOKENS['ann']}\nbob  {TOKENS['bob']}  # until May\nroot {TOKENS['root']} operator\n"


def shared_gateway(folder, *flags, **options):
    (folder / "callers").write_text(LINES)
    (folder / "token").write_text(TOKENS["single"])
    stack = Puppets(
        folder, f"--callers-file={folder / 'callers'}", f"--token-file={folder / 'token'}", *flags, **options
    )
    stack.clients = {name: stack.connect(stack.gateway, token=token) for name, token in TOKENS.items()}
    return stack


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with shared_gateway(tmp_path_factory.mktemp("stack"), "--max-queued-runs=20", stages=()) as stack:
        yield stack


def code(call, *arguments):
    try:
        call(*arguments)
    except ServiceError as error:
        return error.code
    return grpc.StatusCode.OK


def test_a_caller_sees_and_ends_only_its_own_runs(stack):
    ann, bob, root, single = stack.clients.values()
    runs = [client.submit(tiny_study(), request_id="same", labels={"test": "own"}) for client in (ann, bob, single)]
    assert [run.caller for run in runs] == ["ann", "bob", ""]
    assert list(bob.runs(labels={"test": "own"})) == [runs[1]]
    for other in (runs[0], runs[2]):
        for call in (bob.get, bob.cancel, bob.delete, bob.get_study, bob.get_plan, lambda id: list(bob.watch(id))):
            assert code(call, other.id) == grpc.StatusCode.NOT_FOUND
    for operator in (root, single):
        assert list(operator.runs(labels={"test": "own"})) == runs[::-1]
    assert root.cancel(runs[0].id).state == api.RUN_STATE_CANCELLED
    bob.delete(runs[1].id)

    def logged(run):
        entries = map(json.loads, stack.gateway.log.read_text().splitlines())
        return [f"{entry['caller']} {entry['message']}" for entry in entries if entry.get("run_id") == run.id]

    eventually(lambda: logged(runs[1]) == ["bob SubmitRun: OK", "bob DeleteRun: OK"])
    assert logged(runs[0]) == ["ann SubmitRun: OK", "bob CancelRun: NOT_FOUND", "root CancelRun: OK"]
    assert not any(token in stack.gateway.log.read_text() for token in TOKENS.values())


def test_tokens_change_without_a_restart(stack):
    ann, renewed = stack.clients["ann"], stack.connect(stack.gateway, token="a-new-token-for-ann")
    run = ann.submit(tiny_study())
    watch = ann.watch(run.id)
    assert (next(watch), code(renewed.get, run.id)) == (run, grpc.StatusCode.UNAUTHENTICATED)
    (stack.folder / "callers").write_text(LINES.replace(TOKENS["ann"], "a-new-token-for-ann") + "a slip of the pen\n")
    eventually(lambda: code(renewed.get, run.id) == grpc.StatusCode.OK)
    assert code(ann.get, run.id) == code(next, watch) == grpc.StatusCode.UNAUTHENTICATED
    assert "line 5" in stack.gateway.log.read_text()
    (stack.folder / "callers").write_text(LINES)
    eventually(lambda: code(ann.cancel, run.id) == grpc.StatusCode.OK)


def test_a_run_that_no_worker_takes_ends_at_its_deadline(stack):
    run = outcome(stack.clients["bob"], stack.clients["bob"].submit(tiny_study(), time_limit_seconds=0.2))
    assert (run.state, run.reason) == (api.RUN_STATE_CANCELLED, "its deadline passed, 0.2 s after it was submitted")


def test_one_callers_many_runs_hold_up_no_other(tmp_path):
    with shared_gateway(tmp_path, "--max-queued-runs=30", stages=()) as stack:
        ann, bob, root, _ = stack.clients.values()
        many = [ann.submit(tiny_study()) for _ in range(30)]
        assert code(ann.submit, tiny_study()) == grpc.StatusCode.RESOURCE_EXHAUSTED
        one = bob.submit(tiny_study())
        for stage in STAGES:
            stack.puppet(stage)
            eventually(lambda stage=stage: stack.with_store(lambda store: store.tasks.backlog(stage)) == (0, 0))
        ended = [outcome(root, run) for run in (*many, one)]
        for stage in range(3):
            in_order = sorted(ended, key=lambda run, stage=stage: run.stages[stage].start_time.ToNanoseconds())
            assert in_order.index(ended[-1]) <= 1


@pytest.mark.parametrize(
    ("line", "fix"), [("ann", "NAME TOKEN"), ("ann short", "16 characters"), (f"eve {TOKENS['ann']}", "its own")]
)
def test_a_fault_in_the_file_stops_a_start(tmp_path, line, fix):
    (tmp_path / "callers").write_text(LINES + line)
    with pytest.raises(InputError, match=f"callers, line 5: .*{fix}") as raised:
        Callers(callers_file=tmp_path / "callers")
    assert TOKENS["ann"] not in str(raised.value)
