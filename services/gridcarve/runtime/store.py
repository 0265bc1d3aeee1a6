"""Runs in JetStream.

A run changes only by one compare-and-set of its record. All that follows from a change (the next task,
the metrics, freeing old data) is derived from the record, and may be done again by anyone.
"""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import suppress

from nats.js.errors import APIError

from gridcarve.runtime import records
from gridcarve.runtime.blobs import Blobs
from gridcarve.runtime.connection import OUTAGES, Bus, is_full
from gridcarve.runtime.streams import EVENT_MEMORY_SECONDS, RUNS
from gridcarve.runtime.tasks import Tasks
from gridcarve.v1.service_pb2 import RUN_STATE_CANCELLED
from gridcarve.v1.tasks_pb2 import Event, StoredRun


class Store:
    def __init__(self, bus: Bus) -> None:
        self.bus = bus
        self.blobs = Blobs(bus)
        self.tasks = Tasks(bus)

    async def create(self, record: StoredRun) -> StoredRun:
        """Returns the record that then holds its key: this one, or that of an earlier request."""
        while not await self.bus.replace(_subject(record.run.id), record.SerializeToString(), 0):
            if earlier := await self.holder(record.run.id):
                return earlier
            await asyncio.sleep(0.01)
        return record

    async def holder(self, run_id: str) -> StoredRun | None:
        """The record under this id's key, whichever run it is."""
        found = await self.bus.read(RUNS, _subject(run_id))
        return StoredRun.FromString(found[0]) if found else None

    async def read(self, run_id: str) -> StoredRun | None:
        record = await self.holder(run_id)
        return record if record and record.run.id == run_id else None

    async def current(self, run_id: str) -> StoredRun | None:
        """As `read`, but a run that is past its deadline is ended first."""
        record = await self.read(run_id)
        if record and not records.has_ended(record.run) and records.is_overdue(record.run):
            with suppress(APIError, records.NewerFormatError):  # it can be read all the same
                return await self.cancel(run_id)
        return record

    async def update(self, run_id: str, change: Callable[[StoredRun], object]) -> StoredRun | None:
        while found := await self.bus.read(RUNS, _subject(run_id)):
            before, record = StoredRun.FromString(found[0]), StoredRun.FromString(found[0])
            if record.run.id != run_id:
                break
            records.check_format(record)
            records.end_if_overdue(record)
            change(record)
            if record == before or await self.bus.replace(_subject(run_id), record.SerializeToString(), found[1]):
                return record
            await asyncio.sleep(0.01)
        return None

    async def follow_up(self, record: StoredRun) -> None:
        """Queue the run's present stage, unless it is queued already; or if the run has ended, tidy up."""
        run = record.run
        if not records.has_ended(run):
            await self.tasks.queue_stage(record)
            return
        if time.time() - run.end_time.seconds < EVENT_MEMORY_SECONDS:
            await self.report(f"{run.id}.end", Event(outcome=run.state))
        for name in await self.blobs.names(run.id) - blob_names(record):
            await self.blobs.remove(name)

    async def report(self, name: str, event: Event) -> None:
        await self.bus.js.publish("gridcarve.event", event.SerializeToString(), headers={"Nats-Msg-Id": name})

    async def cancel(self, run_id: str) -> StoredRun | None:
        record = await self.update(run_id, lambda stored: records.end(stored, RUN_STATE_CANCELLED, "cancelled"))
        if record and record.run.state == RUN_STATE_CANCELLED:
            await self.follow_up(record)
            await self.tasks.withdraw(record)
        return record

    async def delete(self, run_id: str) -> StoredRun | None:
        try:
            record = await self.cancel(run_id)
        except APIError as error:
            if not is_full(error):
                raise
            record = await self.read(run_id)  # deleting is the way out of a full store, so it cannot need room
        if record:
            await self.blobs.remove(run_id)
            await self.bus.js.purge_stream(RUNS, subject=_subject(run_id))
        return record

    async def watch(self, run_id: str) -> AsyncGenerator[StoredRun | None, None]:
        """The record, again whenever it is written, and each second in case a notice was lost."""
        notices = await self.bus.nats.subscribe(f"gridcarve.changed.{records.key_of(run_id)}")
        try:
            while True:
                yield await self.current(run_id)
                with suppress(TimeoutError):
                    await notices.next_msg(timeout=1)
        finally:
            with suppress(*OUTAGES):
                await notices.unsubscribe()

    async def written_after(self, sequence: int) -> AsyncIterator[tuple[StoredRun, int]]:
        while found := await self.bus.read(RUNS, "gridcarve.run.*", sequence + 1):
            data, sequence = found
            yield StoredRun.FromString(data), sequence

    async def last_sequence(self) -> int:
        self.bus.require_connection()
        return (await self.bus.js.stream_info(RUNS)).state.last_seq


def blob_names(record: StoredRun) -> set[str]:
    return {record.study.name, record.plan.name, record.brief_plan.name}


def _subject(run_id: str) -> str:
    return f"gridcarve.run.{records.key_of(run_id)}"
