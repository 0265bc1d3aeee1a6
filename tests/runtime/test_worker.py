import json
import signal
import time
from pathlib import Path

import pytest

from gridcarve.client import ServiceError
from gridcarve.errors import InfeasibleError, InputError
from gridcarve.runtime.streams import ACK_WAIT_SECONDS
from gridcarve.v1 import service_pb2 as api
from tests.stack import Puppets, eventually, outcome, process_state, tiny_study

ALL_STAGES = ["stage 1", "stage 2", "stage 3"]


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Puppets(tmp_path_factory.mktemp("stack")) as stack:
        yield stack


def failures(run):
    return [part.failures for part in run.stages]


def test_each_stage_hands_on_to_the_next_and_only_the_result_is_kept(stack):
    run = outcome(stack.client, stack.client.submit(tiny_study()))
    assert run.state == api.RUN_STATE_SUCCEEDED
    assert stack.client.get_plan(run.id).warnings == ALL_STAGES
    assert all(part.solve_seconds > 0 and part.worker for part in run.stages)
    eventually(lambda: len(stack.blobs(run)) == 3)


def test_a_run_stops_after_the_stage_asked_for(stack):
    assert stack.client.plan(tiny_study(), until="sizing").warnings == ALL_STAGES[:2]


@pytest.mark.parametrize(
    ("order", "state", "error", "text"),
    [
        ("invalid", api.RUN_STATE_INVALID, InputError, "wind.buses: no such bus\nmode: not here"),
        ("infeasible", api.RUN_STATE_INFEASIBLE, InfeasibleError, "MG1 is 2400 kWh short."),
    ],
)
def test_a_fault_of_the_study_ends_its_run_without_a_retry(stack, order, state, error, text):
    run = outcome(stack.client, stack.client.submit(tiny_study(order)))
    assert (run.state, failures(run)) == (state, [0, 0])
    with pytest.raises(error) as raised:
        stack.client.get_plan(run.id)
    assert str(raised.value) == text


def test_a_plan_that_breaks_its_limits_can_be_fetched(stack):
    run = outcome(stack.client, stack.client.submit(tiny_study("violate")))
    assert (run.state, run.reason) == (api.RUN_STATE_VIOLATED, "Bus 7 is under its voltage.")
    assert stack.client.get_plan(run.id).allocation.violations


def test_tasks_that_keep_failing_end_with_their_reason_and_block_nothing(stack):
    causes = {"raise": "ZeroDivisionError: a bug", "abort": "its process was killed"}
    stack.with_store(lambda store: store.bus.js.publish("gridcarve.task.sizing.garbage", b"\xff"))
    doomed = {order: stack.client.submit(tiny_study(order)) for order in causes}
    assert stack.client.plan(tiny_study()).warnings == ALL_STAGES
    for order, run in doomed.items():
        assert failures(outcome(stack.client, run)) == [0, 5]
        with pytest.raises(ServiceError, match=f"sizing failed 5 times.*{causes[order]}"):
            stack.client.get_plan(run.id)
    entries = map(json.loads, stack.workers["sizing"].log.read_text().splitlines())
    assert any(entry.get("run_id") == doomed["raise"].id and "a bug" in entry.get("traceback", "") for entry in entries)


@pytest.mark.slow
def test_a_long_native_call_keeps_its_task_starves_nobody_and_stops_on_cancel(stack):
    run, pid = stack.computing("block")
    started = time.monotonic()
    assert stack.client.plan(tiny_study()).warnings == ALL_STAGES
    spare = stack.puppet("sizing").wait_ready()
    time.sleep(max(0, started + ACK_WAIT_SECONDS + 1 - time.monotonic()))
    assert failures(stack.client.get(run.id)) == [0, 0]
    assert stack.client.cancel(run.id).state == api.RUN_STATE_CANCELLED
    eventually(lambda: not process_state(pid))
    spare.stop()
    assert stack.client.plan(tiny_study()).warnings == ALL_STAGES


def test_delete_stops_the_computation_and_leaves_no_data(stack):
    run, pid = stack.computing("block")
    stack.client.delete(run.id)
    eventually(lambda: not process_state(pid))
    assert not stack.blobs(run)
    assert run.id not in [listed.id for listed in stack.client.runs()]


def test_sigterm_hands_the_task_back_with_no_failure_counted(stack, tmp_path):
    run, pid = stack.computing(f"wait {tmp_path / 'go'}")
    assert stack.workers["sizing"].stop() == 0
    assert stack.client.get(run.id).state == api.RUN_STATE_QUEUED
    eventually(lambda: not process_state(pid))
    (tmp_path / "go").touch()
    stack.workers["sizing"].start()
    assert failures(outcome(stack.client, run)) == [0, 0, 0]


def test_a_new_run_is_never_where_a_worker_of_the_first_release_would_look(tmp_path):
    async def look(store):
        return (
            await store.tasks.take("clustering"),
            await store.tasks.take_in_turn("clustering"),
            await store.read(run.id),
        )

    with Puppets(tmp_path, stages=()) as stack:
        run = stack.client.submit(tiny_study())
        in_its_lane, in_any, record = stack.with_store(look)
    assert (in_its_lane, in_any.run_id) == (None, run.id)
    assert record.format_version > 1


@pytest.mark.slow
def test_a_worker_that_starts_later_takes_over_a_run_that_shared_a_core(stack, tmp_path):
    runs = [stack.computing(f"wait {tmp_path / 'go'}")[0] for _ in range(2)]
    later = stack.puppet("sizing").wait_ready()
    eventually(lambda: len({stack.client.get(run.id).stages[-1].worker for run in runs}) == 2)
    (tmp_path / "go").touch()
    ended = [outcome(stack.client, run) for run in runs]
    assert [failures(run) for run in ended] == [[0, 0, 0]] * 2
    assert ended[1].stages[1].worker.endswith(f":{later.popen.pid}")
    later.stop()


@pytest.mark.parametrize("ending", ["done", "told again"])
def test_a_draining_worker_finishes_its_run_and_takes_no_other(stack, tmp_path, ending):
    stack.workers["sizing"].stop()
    worker = stack.puppet("sizing", drain_seconds=600).wait_ready()
    run, pid = stack.computing(f"wait {tmp_path / 'go'}")
    worker.popen.terminate()
    eventually(lambda: "draining" in worker.log.read_text())
    waiting = stack.client.submit(tiny_study())
    assert process_state(pid)
    (tmp_path / "go").touch() if ending == "done" else worker.popen.terminate()
    assert worker.popen.wait(60) == 0
    assert bool(stack.client.get(run.id).stages[1].solve_seconds) == (ending == "done")
    assert stack.client.get(waiting.id).state != api.RUN_STATE_SUCCEEDED
    (tmp_path / "go").touch()
    stack.workers["sizing"].start()
    assert [failures(outcome(stack.client, own)) for own in (run, waiting)] == [[0, 0, 0]] * 2


def test_a_killed_worker_takes_its_computation_with_it_and_another_takes_over(stack, tmp_path):
    run, pid = stack.computing(f"wait {tmp_path / 'go'}")
    dead = stack.workers["sizing"].popen.pid
    stack.workers["sizing"].restart(signal.SIGKILL)
    eventually(lambda: not process_state(pid))
    (tmp_path / "go").touch()
    ended = outcome(stack.client, run)
    assert (ended.state, failures(ended)) == (api.RUN_STATE_SUCCEEDED, [0, 1, 0])
    assert f":{dead} fell silent" in ended.stages[1].last_failure


def test_a_computation_and_its_watch_outlast_restarts_of_nats_and_the_gateway(stack, tmp_path):
    run, pid = stack.computing(f"wait {tmp_path / 'go'}")
    watch = stack.client.watch(run.id)
    assert next(watch).activity == str(pid)
    stack.nats["nats0"].restart()
    stack.gateway.restart(signal.SIGTERM).wait_ready()
    (tmp_path / "go").touch()
    ended = list(watch)[-1]
    assert (ended.state, failures(ended)) == (api.RUN_STATE_SUCCEEDED, [0, 0, 0])


@pytest.mark.slow
def test_dying_at_any_step_of_finishing_neither_loses_nor_doubles_a_run(tmp_path):
    steps = ("Blobs.put", "Attempt._conclude", "Store.follow_up", "Msg.ack")
    with Puppets(tmp_path, stages=("clustering", "allocation")) as stack:
        doomed = [stack.puppet("sizing", step) for step in steps]
        runs = [stack.client.submit(tiny_study()) for _ in steps]
        assert [worker.popen.wait(300) for worker in doomed] == [-signal.SIGKILL] * len(steps)
        stack.puppet("sizing")
        for run in runs:
            outcome(stack.client, run)
            assert stack.client.get_plan(run.id).warnings == ALL_STAGES
            eventually(lambda run=run: len(stack.blobs(run)) == 3)
        eventually(lambda: stack.with_store(lambda store: store.tasks.backlog("sizing")) == (0, 0))
        eventually(lambda: stack.metric("runs_total", outcome="succeeded") == len(runs))
        eventually(lambda: stack.metric("solve_seconds_count", stage="sizing") == len(runs))


def test_idle_workers_take_shards_and_a_dead_ones_are_redone(stack, tmp_path):
    def has_worked(worker):
        return Path(f"{tmp_path / 'go'}.{worker.popen.pid}").exists()

    run, _ = stack.computing(f"share {tmp_path / 'go'}")
    eventually(lambda: has_worked(stack.workers["sizing"]))
    helpers = [stack.puppet("sizing") for _ in range(2)]
    eventually(lambda: all(map(has_worked, helpers)))
    assert stack.client.plan(tiny_study()).warnings == ALL_STAGES
    while "overdue" not in stack.workers["sizing"].log.read_text():
        helpers[0].restart(signal.SIGKILL)
        eventually(lambda: has_worked(helpers[0]))
    (tmp_path / "go").touch()
    assert failures(outcome(stack.client, run)) == [0, 0, 0]
    assert stack.client.get_plan(run.id).name == "0 1 4 9 16 25 36 49"
    for helper in helpers:
        assert helper.wait_ready().stop() == 0
