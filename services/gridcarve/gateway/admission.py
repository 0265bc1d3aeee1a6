"""Taking a study in: checks, limits, and getting it onto disk before saying so."""

import math
import shutil
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import grpc

from gridcarve.errors import Fault, InputError
from gridcarve.gateway.intake import Arrival
from gridcarve.gateway.refusals import RefusalError, no_room
from gridcarve.runtime import records
from gridcarve.runtime.blobs import new_name
from gridcarve.runtime.connection import OUTAGES, is_full
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.store import Store
from gridcarve.runtime.streams import STAGES
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION
from gridcarve.v1.service_pb2 import Run, SubmitRunRequest
from gridcarve.v1.tasks_pb2 import StoredRun

MAX_REQUEST_ID = 128
MAX_LABELS, MAX_LABEL_KEY, MAX_LABEL_VALUE = 32, 63, 256
MAX_TIME_LIMIT_SECONDS = 366 * 86400
# Kept free for the results of runs already accepted: this much, or a tenth of a small disk.
_RESERVE_BYTES = 2e9


@dataclass(frozen=True)
class Quotas:
    message_bytes: int
    queued_runs: int
    """Of each caller."""
    in_flight_bytes: int = 0
    retention_seconds: float = math.inf
    store_bytes: float = math.inf
    store_folder: Path | None = None
    """Where NATS keeps its files, if that is on this machine."""


class Admission:
    def __init__(self, store: Store, limits: Quotas) -> None:
        self._store, self._limits = store, limits
        self._arriving = Counter[str]()

    async def submit(self, arrival: Arrival, caller: str) -> Run:
        request = arrival.request
        request.until = request.until or STAGE_ALLOCATION
        if faults := list(_faults(request)):
            raise InputError(*faults)
        run_id = records.new_id(request.request_id, caller)
        record = await self._store.holder(run_id) or await self._admit(run_id, arrival, caller)
        run = record.run
        current_run.set(run.id)
        asked = arrival.vetted.sha256, caller, request.until, dict(request.labels), request.time_limit.ToNanoseconds()
        if asked != (record.study.sha256, run.caller, run.until, dict(run.labels), records.time_limit_ns(run)):
            message = f"this request_id was used for run {run.id}, which has another study, last stage, labels or limit"
            raise RefusalError(grpc.StatusCode.ALREADY_EXISTS, message)
        return run

    async def _admit(self, run_id: str, arrival: Arrival, caller: str) -> StoredRun:
        if arrival.vetted.faults:
            raise InputError(*arrival.vetted.faults)
        await self._check_store(len(arrival.study))
        async with self._place_in_queue(caller):
            try:
                blob = await self._store.blobs.put(new_name(run_id), arrival.study)
                record = records.new_record(run_id, arrival.request, blob, arrival.vetted.name, caller)
                record = await self._store.create(record)
            except OUTAGES as error:
                if is_full(error) and not await self._store.read(run_id):
                    await self._store.blobs.remove(run_id)
                raise
            if record.run.id != run_id:
                await self._store.blobs.remove(run_id)
                return record
            with suppress(*OUTAGES):  # the run is on disk, and housekeeping queues any that has no task
                await self._store.follow_up(record)
        return record

    @asynccontextmanager
    async def _place_in_queue(self, caller: str) -> AsyncIterator[None]:
        ahead = self._arriving[caller]
        self._arriving[caller] += 1
        try:
            if ahead + await self._store.tasks.unfinished(caller) >= self._limits.queued_runs:
                raise no_room("queue", f"{self._limits.queued_runs} runs are unfinished, which is the limit: try later")
            yield
        finally:
            self._arriving[caller] -= 1

    async def _check_store(self, size_bytes: int) -> None:
        if await self._store.blobs.stored_bytes() + size_bytes > self._limits.store_bytes:
            limit = f"{self._limits.store_bytes / 1e9:g} GB"
            raise no_room("store", f"the run store is at its limit of {limit}: delete runs, or raise --max-store-gb")
        if self._limits.store_folder:
            disk = shutil.disk_usage(self._limits.store_folder)
            if disk.free - size_bytes < min(_RESERVE_BYTES, disk.total / 10):
                raise no_room("store", "the run store's disk is nearly full: delete runs, or free some space")


def _faults(request: SubmitRunRequest) -> Iterator[Fault]:
    """Of all but its study."""
    if request.until not in STAGES:
        yield Fault("until", f"{request.until} is not a stage")
    if len(request.request_id) > MAX_REQUEST_ID:
        yield Fault("request_id", f"is longer than {MAX_REQUEST_ID} characters")
    if len(request.labels) > MAX_LABELS:
        yield Fault("labels", f"are more than {MAX_LABELS}")
    if any(not 0 < len(key) <= MAX_LABEL_KEY or len(value) > MAX_LABEL_VALUE for key, value in request.labels.items()):
        yield Fault("labels", f"need keys of 1 to {MAX_LABEL_KEY} characters, and values of at most {MAX_LABEL_VALUE}")
    if request.HasField("time_limit") and not 0 < request.time_limit.ToNanoseconds() <= MAX_TIME_LIMIT_SECONDS * 1e9:
        yield Fault("time_limit", "must be above 0, and at most a year")
