"""The queues of tasks. Each stage has a lane for each caller, and a worker serves the lanes in turn.

Runs of format 1 have a lane of their own, which is the only one that a worker of 1.0.0 looks at.
"""

import hashlib
import logging
import re
from contextlib import suppress
from typing import NamedTuple

from google.protobuf.message import DecodeError
from nats.aio.msg import Msg
from nats.errors import NoRespondersError
from nats.js.errors import APIError, NotFoundError

from gridcarve.runtime import records
from gridcarve.runtime.connection import OUTAGES, Bus
from gridcarve.runtime.streams import STAGES, TASKS, task_consumer
from gridcarve.v1.tasks_pb2 import StoredRun, Task

log = logging.getLogger(__name__)

_PREFIX = "gridcarve.task."
_SUBJECT = re.compile(rf"{re.escape(_PREFIX)}(?P<lane>\w+(?:\.[0-9a-f]{{16}})?)\.(?P<run>[^.]+)")


class Delivery(NamedTuple):
    run_id: str
    message: Msg
    """To acknowledge."""


class Tasks:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._turns = 0
        self._last_turn: dict[str, int] = {}

    async def queue_stage(self, record: StoredRun) -> None:
        """Of the run's present stage, unless it is queued already."""
        if await self.queue(_lane_of(record), record.run.id):
            await self._bus.tell(notice_subject(_stage_of(record)))

    async def queue(self, lane: str, run_id: str) -> bool:
        return await self._bus.replace(f"{_PREFIX}{lane}.{run_id}", Task(run_id=run_id).SerializeToString(), 0)

    async def withdraw(self, record: StoredRun) -> None:
        if task := await self._bus.read(TASKS, f"{_PREFIX}{_lane_of(record)}.{record.run.id}"):
            with suppress(APIError):  # its worker was quicker
                await self._bus.js.delete_msg(TASKS, task[1])

    async def take_in_turn(self, stage: str) -> Delivery | None:
        """The oldest task of the lane that this worker served longest ago."""
        lanes = dict.fromkeys(lane for lane, _ in await self._queued(f"{stage}.>"))
        for lane in sorted(lanes, key=lambda lane: self._last_turn.get(lane, 0)):
            if delivery := await self.take(lane):
                self._turns += 1
                self._last_turn[lane] = self._turns
                return delivery
        return None

    async def take(self, lane: str, wait_seconds: float = 0) -> Delivery | None:
        consumer = task_consumer(lane)
        try:
            message = await self._bus.pull(TASKS, str(consumer.durable_name), wait_seconds)
        except NoRespondersError:  # the lane's first task
            await self._bus.js.add_consumer(TASKS, consumer)
            message = await self._bus.pull(TASKS, str(consumer.durable_name), wait_seconds)
        if message is None:
            return None
        with suppress(DecodeError):
            if records.is_id(run_id := Task.FromString(message.data).run_id):
                return Delivery(run_id, message)
        log.error("dropped a task that names no run")
        with suppress(*OUTAGES):
            await message.term()
        return None

    async def backlog(self, stage: str) -> tuple[int, int]:
        """How many of its tasks wait, and how many are with a worker."""
        queued, running = await self._queued(f"{stage}.>"), 0
        for lane in {lane for lane, _ in queued}:
            with suppress(NotFoundError):
                info = await self._bus.js.consumer_info(TASKS, str(task_consumer(lane).durable_name))
                running += info.num_ack_pending or 0
        return max(len(queued) - running, 0), running

    async def unfinished(self, caller: str) -> int:
        """How many of a caller's runs have a task."""
        lanes = {_lane(stage, caller) for stage in STAGES.values()} | (set() if caller else set(STAGES.values()))
        return len({run_id for lane, run_id in await self._queued(">") if lane in lanes})

    async def _queued(self, pattern: str) -> list[tuple[str, str]]:
        """The lane and run of each task, whether it waits or is with a worker."""
        matches = map(_SUBJECT.fullmatch, await self._bus.subjects(TASKS, _PREFIX + pattern))
        return [(match["lane"], match["run"]) for match in matches if match]


def notice_subject(stage: str) -> str:
    """Wakes its idle workers, which would otherwise find a new task only at their next look."""
    return f"gridcarve.queued.{stage}"


def _stage_of(record: StoredRun) -> str:
    return STAGES[record.run.stages[-1].stage]


def _lane_of(record: StoredRun) -> str:
    return _stage_of(record) if record.format_version == 1 else _lane(_stage_of(record), record.run.caller)


def _lane(stage: str, caller: str) -> str:
    return f"{stage}.{hashlib.sha256(caller.encode()).hexdigest()[:16]}"
