"""A gateway's index of the stored runs, for listing them and keeping house."""

import asyncio
import base64
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from gridcarve.errors import InputError
from gridcarve.runtime import records
from gridcarve.runtime.callers import Caller
from gridcarve.runtime.connection import OUTAGES
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.store import Store
from gridcarve.v1.service_pb2 import ListRunsRequest, ListRunsResponse, RunState
from gridcarve.v1.tasks_pb2 import StoredRun

log = logging.getLogger(__name__)

DEFAULT_PAGE, MAX_PAGE = 50, 500
_MAX_PAGE_BYTES = 2_000_000
_TIDY_SECONDS = 10
# Longer than any study takes to be stored, before its record is.
_ORPHAN_SECONDS = 600


class _Entry(NamedTuple):
    created_ns: int
    id: str
    state: RunState.ValueType
    ended_seconds: int
    caller: str
    labels: dict[str, str]


class Catalog:
    """Deletions leave no trace in the stream, so an entry is checked against its record before it is used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._entries: dict[str, _Entry] = {}
        self._sequence = 0
        self._refreshing = asyncio.Lock()

    async def page(self, request: ListRunsRequest, caller: Caller) -> ListRunsResponse:
        if request.page_size < 0:
            raise InputError.at("page_size", "must not be negative")
        size = min(request.page_size or DEFAULT_PAGE, MAX_PAGE)
        before = _position(request.page_token) if request.page_token else (float("inf"), "")
        labels = dict(request.labels)

        def is_wanted(entry: _Entry) -> bool:
            is_visible = caller.may_see(entry.caller) and records.has_labels(entry.labels, labels)
            return is_visible and entry[:2] < before and request.state in (0, entry.state)

        response, size_bytes = ListRunsResponse(), 0
        for entry in sorted(await self._select(is_wanted), reverse=True):
            if not (record := await self._read(entry)) or request.state not in (0, record.run.state):
                continue
            if len(response.runs) == size or size_bytes > _MAX_PAGE_BYTES:
                last = response.runs[-1]
                position = f"{last.create_time.ToNanoseconds()} {last.id}"
                response.next_page_token = base64.urlsafe_b64encode(position.encode()).decode()
                break
            response.runs.append(record.run)
            size_bytes += record.run.ByteSize()
        return response

    async def keep_house(self, retention_seconds: float) -> None:
        suspects: set[str] = set()
        swept_at = -float("inf")
        while True:
            with suppress(*OUTAGES):
                await self.requeue()
                await self.expire(retention_seconds)
                if time.monotonic() - swept_at > _ORPHAN_SECONDS:
                    suspects, swept_at = await self.remove_orphans(suspects), time.monotonic()
            await asyncio.sleep(min(_TIDY_SECONDS, max(retention_seconds, 1)))

    async def requeue(self) -> None:
        """Gives a task to each unfinished run that has none, as when a gateway died in the middle of a submit.

        Reading them also ends those that are past their deadline.
        """
        for entry in await self._select(lambda entry: not entry.ended_seconds):
            if (record := await self._read(entry)) and record.format_version <= records.FORMAT_VERSION:
                await self._store.follow_up(record)

    async def expire(self, retention_seconds: float) -> None:
        for entry in await self._select(lambda entry: 0 < entry.ended_seconds < time.time() - retention_seconds - 1):
            with suppress(records.NewerFormatError):
                if await self._store.delete(entry.id):
                    mark = current_run.set(entry.id)
                    log.info("deleted: past its retention")
                    current_run.reset(mark)
            self._entries.pop(entry.id, None)

    async def remove_orphans(self, suspects: set[str]) -> set[str]:
        """Removes the data of those suspects that still have no record, and returns the next suspects."""
        with_data = {name.partition(".")[0] for name in await self._store.blobs.names()}
        orphans = with_data - {entry.id for entry in await self._select(lambda _: True)}
        for run_id in orphans & suspects:
            if not await self._store.read(run_id):
                await self._store.blobs.remove(run_id)
        return orphans - suspects

    async def _select(self, wanted: Callable[[_Entry], bool]) -> list[_Entry]:
        async with self._refreshing:
            if await self._store.last_sequence() < self._sequence:  # the stream was replaced
                self._entries, self._sequence = {}, 0
            async for record, sequence in self._store.written_after(self._sequence):
                run, self._sequence = record.run, sequence
                self._entries[run.id] = _Entry(
                    run.create_time.ToNanoseconds(),
                    run.id,
                    run.state,
                    run.end_time.seconds,
                    run.caller,
                    dict(run.labels),
                )
        return list(filter(wanted, self._entries.values()))

    async def _read(self, entry: _Entry) -> StoredRun | None:
        if not (record := await self._store.current(entry.id)):
            self._entries.pop(entry.id, None)
        return record


def _position(token: str) -> tuple[int, str]:
    try:
        created_ns, run_id = base64.urlsafe_b64decode(token).decode().split(" ")
        return int(created_ns), run_id
    except ValueError:
        raise InputError.at("page_token", "is not the next_page_token of an earlier page") from None
