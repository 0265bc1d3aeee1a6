"""What a worker asks of a stage, and the process in which the stage computes.

Only a process of its own can be stopped in the middle of a native solver's call, and only so can a solver
that crashes or holds the GIL leave the heartbeats alone.
"""

import gc
import importlib
import logging
import pickle
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from google.protobuf.message import EncodeError

from gridcarve.errors import Fault, InfeasibleError, InputError
from gridcarve.runtime.logs import current_run, log_as
from gridcarve.stage import Evaluate, Progress, Scatter
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study

log = logging.getLogger(__name__)

MAX_PLAN_BYTES = 2**31


def _no_shards(_request: bytes) -> bytes:
    raise TypeError("this stage has no shards")


@dataclass(frozen=True)
class Service:
    """What a stage's `service` module offers, as SERVICE."""

    solve: Callable[[Study, Plan, Progress, Scatter], Plan]
    shards: Callable[[Study, Plan], Evaluate] = lambda _study, _plan: _no_shards
    """Prepares to answer the requests that `solve` scatters."""
    warm_up: Callable[[], object] = lambda: None
    """Called once, before the worker counts as ready."""


class Job(NamedTuple):
    run_id: str
    study: bytes
    plan: bytes
    last: bool = False
    helping: bool = False


class Result(NamedTuple):
    ending: api.RunState.ValueType = api.RUN_STATE_UNSPECIFIED
    reason: str = ""
    faults: tuple[Fault, ...] = ()
    plan: bytes = b""
    brief_plan: bytes = b""
    scenarios: int = 0
    gap: float | None = None


class _Worker:
    """The computing process's view of its worker. Messages are (kind, value)."""

    def __init__(self, descriptor: int) -> None:
        self._link = socket.socket(fileno=descriptor).makefile("rwb")

    def send(self, kind: str, value: object = None) -> None:
        pickle.dump((kind, value), self._link)
        self._link.flush()

    def receive(self) -> tuple[str, Any]:
        try:
            return pickle.load(self._link)
        except EOFError:
            raise SystemExit from None

    def progress(self, activity: str) -> None:
        self.send("progress", activity)

    def scatter(self, requests: Sequence[bytes], evaluate: Evaluate) -> list[bytes]:
        self.send("scatter", list(requests))
        return self.answer(evaluate)

    def answer(self, evaluate: Evaluate) -> Any:
        """Works on shards until something else comes, and returns that."""
        while (message := self.receive())[0] == "shard":
            self.send("answer", evaluate(message[1]))
        return message[1]


def _do(service: Service, job: Job, worker: _Worker) -> Result:
    study, plan = Study.FromString(job.study), Plan.FromString(job.plan)
    evaluator = cache(lambda: service.shards(study, plan))
    if job.helping:
        evaluator()
        worker.send("prepared")
        worker.answer(evaluator())
        return Result()
    try:
        solved = service.solve(study, plan, worker.progress, lambda requests: worker.scatter(requests, evaluator()))
        return _finish(solved) if job.last else _result(solved)
    except InputError as error:
        return Result(api.RUN_STATE_INVALID, str(error), error.faults)
    except InfeasibleError as error:
        return Result(api.RUN_STATE_INFEASIBLE, str(error))


def _result(plan: Plan) -> Result:
    gap = plan.sizing.gap if plan.HasField("sizing") else None
    return Result(plan=_serialised(plan), scenarios=len(plan.sizing.scenarios), gap=gap)


def _serialised(plan: Plan) -> bytes:
    """Validation can only estimate a plan's size."""
    with suppress(EncodeError):
        if len(data := plan.SerializeToString()) < MAX_PLAN_BYTES:
            return data
    raise InputError.at("years", "the plan passes protobuf's limit of 2 GB. Use fewer years, steps or microgrids.")


def _finish(plan: Plan) -> Result:
    plan.ClearField("rivals")
    result = _result(plan)._replace(ending=api.RUN_STATE_SUCCEEDED)
    if plan.HasField("allocation") and not plan.allocation.holds:
        reason = "\n".join(violation.description for violation in plan.allocation.violations)
        result = result._replace(ending=api.RUN_STATE_VIOLATED, reason=reason)
    for part in (plan.sizing, plan.allocation, plan.outage):
        if part.operations:
            part.ClearField("operations")
    return result._replace(brief_plan=plan.SerializeToString())


def main(module: str, descriptor: str) -> None:
    # A service manager signals every process at once, and the worker must find its task merely interrupted.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    log_as(module.split(".")[-2])
    worker, service = _Worker(int(descriptor)), importlib.import_module(module).SERVICE
    service.warm_up()
    gc.freeze()  # one sweep of all that the compiler has loaded takes as long as sizing a year
    worker.send("loaded")
    while True:
        _take_job(service, worker)


def _take_job(service: Service, worker: _Worker) -> None:
    job = worker.receive()[1]
    current_run.set(job.run_id)
    try:
        worker.send("result", _do(service, job, worker))
    except Exception as error:
        log.exception("the stage failed")
        worker.send("crash", f"it raised {type(error).__name__}: {error}")
