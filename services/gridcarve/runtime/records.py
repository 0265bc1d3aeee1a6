"""The life of a run, as changes to its record. Each is harmless to repeat, as a write may go unanswered."""

import hashlib
import re
import secrets
import time
from collections.abc import Iterable, Mapping

from gridcarve.errors import Fault
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import STAGE_CLUSTERING, Stage
from gridcarve.v1.tasks_pb2 import Blob, StoredRun

# Format 2 has a caller, labels and a deadline, and its study may have keys that a worker of 1.0.0 would pass over.
FORMAT_VERSION = 2
SIZE_HEADER = "gridcarve-request-bytes"
MAX_ATTEMPTS = 5
# Text is cut so that a record fits a NATS message, and a page of runs a gRPC one.
MAX_FAULTS = 100
_MAX_REASON = 10_000
MAX_LINE = 1000


class NewerFormatError(Exception):
    """The run was stored by a later version."""


def new_id(request_id: str, caller: str = "") -> str:
    """Its first part is the record's key, so a repeated request meets the first one's record.

    The rest is random, so no data or task of a deleted run is ever taken for its successor's.
    """
    own_id = f"{caller}\n{request_id}" if caller else request_id
    key = hashlib.sha256(own_id.encode()).hexdigest()[:16] if request_id else secrets.token_hex(8)
    return key + secrets.token_hex(4)


def is_id(text: str) -> bool:
    return re.fullmatch("[0-9a-f]{24}", text) is not None


def key_of(run_id: str) -> str:
    return run_id[:16]


def new_record(run_id: str, request: api.SubmitRunRequest, study: Blob, name: str = "", caller: str = "") -> StoredRun:
    run = api.Run(
        id=run_id,
        name=name[:MAX_LINE],
        request_id=request.request_id,
        until=request.until,
        caller=caller,
        labels=request.labels,
    )
    run.create_time.GetCurrentTime()
    if request.HasField("time_limit"):
        run.deadline.FromNanoseconds(run.create_time.ToNanoseconds() + request.time_limit.ToNanoseconds())
    _queue(run, STAGE_CLUSTERING)
    return StoredRun(format_version=FORMAT_VERSION, run=run, study=study)


def check_format(record: StoredRun) -> None:
    if record.format_version > FORMAT_VERSION:
        raise NewerFormatError(
            f"the run is stored in format {record.format_version}, and this version reads up to {FORMAT_VERSION}: "
            "upgrade gridcarve"
        )


def state_name(state: api.RunState.ValueType) -> str:
    return api.RunState.Name(state).removeprefix("RUN_STATE_").lower()


def stage_name(stage: Stage.ValueType) -> str:
    return Stage.Name(stage).removeprefix("STAGE_").lower()


def has_ended(run: api.Run) -> bool:
    return run.HasField("end_time")


def time_limit_ns(run: api.Run) -> int:
    """0 if it has none."""
    return run.deadline.ToNanoseconds() - run.create_time.ToNanoseconds() if run.HasField("deadline") else 0


def is_overdue(run: api.Run) -> bool:
    """Its deadline passed before it ended."""
    until_ns = run.end_time.ToNanoseconds() if has_ended(run) else time.time_ns()
    return run.HasField("deadline") and until_ns >= run.deadline.ToNanoseconds()


def has_labels(own: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    return all(own.get(key) == value for key, value in wanted.items())


def is_at(run: api.Run, stage: Stage.ValueType) -> bool:
    return not has_ended(run) and run.stages[-1].stage == stage


def begin(record: StoredRun, attempt: str, worker: str) -> None:
    run, present = record.run, record.run.stages[-1]
    if record.attempt != attempt and run.state == api.RUN_STATE_RUNNING:
        fail(record, record.attempt, f"its worker {present.worker} fell silent")
    if not has_ended(run):
        record.attempt, run.state, present.worker = attempt, api.RUN_STATE_RUNNING, worker
        if not present.HasField("start_time"):
            present.start_time.GetCurrentTime()


def show(record: StoredRun, attempt: str, activity: str) -> None:
    if record.attempt == attempt:
        record.run.activity = activity[:MAX_LINE]


def hand_back(record: StoredRun, attempt: str) -> None:
    if record.attempt == attempt:
        record.attempt, record.run.state, record.run.activity = "", api.RUN_STATE_QUEUED, ""


def fail(record: StoredRun, attempt: str, cause: str) -> None:
    if record.attempt == attempt:
        present = record.run.stages[-1]
        present.failures += 1
        present.last_failure = cause[:MAX_LINE]
        hand_back(record, attempt)
        if present.failures >= MAX_ATTEMPTS:
            stage = stage_name(present.stage)
            end(record, api.RUN_STATE_FAILED, f"{stage} failed {present.failures} times; the last time, {cause}")


def advance(record: StoredRun) -> None:
    record.attempt = ""
    _queue(record.run, Stage.ValueType(record.run.stages[-1].stage + 1))


def end(record: StoredRun, state: api.RunState.ValueType, reason: str = "", faults: Iterable[Fault] = ()) -> None:
    run = record.run
    if has_ended(run):
        return
    record.attempt, run.state, run.activity, run.reason = "", state, "", reason[:_MAX_REASON]
    run.faults.extend(map(fault_message, list(faults)[:MAX_FAULTS]))
    run.end_time.GetCurrentTime()
    if not record.HasField("brief_plan"):
        record.ClearField("plan")


def fault_message(fault: Fault) -> api.Fault:
    return api.Fault(field=fault.place[:MAX_LINE], description=fault.message[:MAX_LINE])


def end_if_overdue(record: StoredRun) -> None:
    if is_overdue(record.run):
        seconds = time_limit_ns(record.run) / 1e9
        end(record, api.RUN_STATE_CANCELLED, f"its deadline passed, {seconds:g} s after it was submitted")


def _queue(run: api.Run, stage: Stage.ValueType) -> None:
    run.state, run.activity = api.RUN_STATE_QUEUED, ""
    run.stages.add(stage=stage).queue_time.GetCurrentTime()
