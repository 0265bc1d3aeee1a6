"""One attempt at one stage of one run: claim, compute, store, hand on."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

from nats.aio.msg import Msg

from gridcarve.runtime import records
from gridcarve.runtime.blobs import DataLostError, new_name
from gridcarve.runtime.connection import OUTAGES
from gridcarve.runtime.job import Job, Result
from gridcarve.runtime.lifetime import race
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.shards import Dealer
from gridcarve.runtime.solvers import CrashError, Solvers
from gridcarve.runtime.store import Store
from gridcarve.v1.plan_pb2 import STAGE_SIZING, Stage
from gridcarve.v1.tasks_pb2 import Blob, Event, StoredRun

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 0.5
_RETRY_SECONDS = 0.5
_UPGRADE_SECONDS = 30


class Attempt:
    """Two attempts at one stage may overlap, as after an outage. The first to store its result ends the other."""

    def __init__(
        self, store: Store, solvers: Solvers, stage: Stage.ValueType, worker: str, run_id: str, message: Msg
    ) -> None:
        self._store, self._solvers, self._stage, self._worker, self._message = store, solvers, stage, worker, message
        self._patiently = store.bus.patiently
        self.run_id = run_id
        self.started = time.monotonic()
        self._id = secrets.token_hex(4)
        self._activity = ""
        self._leaving = asyncio.Event()
        self.is_computing = False

    async def run(self) -> None:
        current_run.set(self.run_id)
        try:
            if await race(self._see_through(), self._beat(), self._leaving.wait()):
                await self._leave()
        except records.NewerFormatError as error:
            log.warning("left for another worker: %s", error)
            with suppress(*OUTAGES):
                await self._message.nak(_UPGRADE_SECONDS)

    def hand_back(self) -> None:
        """Ends `run`, and lets another worker start at once, with no failure counted."""
        self._leaving.set()

    async def _leave(self) -> None:
        with suppress(*OUTAGES):
            await self._store.update(self.run_id, self._if_mine(lambda record: records.hand_back(record, self._id)))
            await self._message.nak()
            log.info("handed back")

    async def _see_through(self) -> None:
        record = await self._change(lambda stored: records.begin(stored, self._id, self._worker))
        if record and records.is_at(record.run, self._stage):
            await self._report(record)
            record = await race(self._solve(record), self._until_needless())
        if record and records.is_at(record.run, self._stage):
            await self._patiently(lambda: self._message.nak(_RETRY_SECONDS))
            return
        if record:
            await self._report(record)
            await self._patiently(lambda: self._store.follow_up(record))
        else:
            await self._patiently(lambda: self._store.blobs.remove(self.run_id))
        await self._patiently(self._message.ack)

    async def _solve(self, record: StoredRun) -> StoredRun | None:
        log.info("started")
        try:
            self.is_computing = True
            result = await self._compute(record)
        except (CrashError, DataLostError) as error:
            cause = str(error)
            log.error("failed: %s", cause)
            return await self._change(lambda stored: records.fail(stored, self._id, cause))
        finally:
            self.is_computing = False
        self._activity = "storing the result"
        plan, brief_plan = await self._put(result.plan), await self._put(result.brief_plan)
        seconds = time.monotonic() - self.started
        log.info("%s in %.3f s", records.state_name(result.ending) if result.ending else "done", seconds)
        return await self._change(lambda stored: self._conclude(stored, result, plan, brief_plan, seconds))

    async def _compute(self, record: StoredRun) -> Result:
        job = Job(
            self.run_id, await self._get(record.study), await self._get(record.plan), self._stage == record.run.until
        )
        dealer = Dealer(self._store, self._stage, self.run_id, self._id)
        async with self._solvers.borrow() as solver, dealer.listening():
            solver.on_progress = self._note
            kind, value = await solver.ask("job", job)
            while kind == "scatter":
                kind, value = await solver.ask("answers", await dealer.scatter(value, solver))
            return value

    def _note(self, activity: str) -> None:
        self._activity = activity

    async def _get(self, blob: Blob) -> bytes:
        return await self._patiently(lambda: self._store.blobs.get(blob))

    async def _put(self, data: bytes) -> Blob | None:
        name = new_name(self.run_id)
        return await self._patiently(lambda: self._store.blobs.put(name, data)) if data else None

    def _conclude(
        self, record: StoredRun, result: Result, plan: Blob | None, brief_plan: Blob | None, seconds: float
    ) -> None:
        record.run.stages[-1].solve_seconds = seconds
        record.ClearField("plan")
        record.MergeFrom(StoredRun(plan=plan, brief_plan=brief_plan, scenarios=result.scenarios, gap=result.gap))
        if result.ending:
            records.end(record, result.ending, result.reason, result.faults)
        else:
            records.advance(record)

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            with suppress(*OUTAGES):
                await self._message.in_progress()

    async def _until_needless(self) -> StoredRun | None:
        """Shows the activity until the run is cancelled, deleted or past this stage."""
        while True:
            await asyncio.sleep(HEARTBEAT_SECONDS)
            record = await self._change(lambda stored: records.show(stored, self._id, self._activity))
            if not record or not records.is_at(record.run, self._stage):
                log.info("stopped: the run no longer needs this stage")
                return record

    async def _change(self, change: Callable[[StoredRun], None]) -> StoredRun | None:
        return await self._patiently(lambda: self._store.update(self.run_id, self._if_mine(change)))

    def _if_mine(self, change: Callable[[StoredRun], None]) -> Callable[[StoredRun], None]:
        return lambda record: change(record) if records.is_at(record.run, self._stage) else None

    async def _report(self, record: StoredRun) -> None:
        async def send() -> None:
            for name, event in _events(record, self._stage).items():
                await self._store.report(f"{self.run_id}.{self._stage}.{name}", event)

        await self._patiently(send)


def _events(record: StoredRun, stage: Stage.ValueType) -> dict[str, Event]:
    """What the record says of a stage, by names that let each be counted once however often it is sent."""
    events = {}
    for part in (part for part in record.run.stages if part.stage == stage and part.HasField("start_time")):
        if part.failures:
            events[f"retry{part.failures}"] = Event(stage=stage, retried=True)
        if part.solve_seconds:
            waited = (part.start_time.ToDatetime() - part.queue_time.ToDatetime()).total_seconds()
            events["done"] = Event(stage=stage, wait_seconds=max(waited, 0), solve_seconds=part.solve_seconds)
            if stage == STAGE_SIZING and record.HasField("gap"):
                events["done"].MergeFrom(Event(scenarios=record.scenarios, gap=record.gap))
    return events
