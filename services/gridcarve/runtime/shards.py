"""Sharing a run's scenarios, or its rival partitions, among the workers of its stage.

The worker that holds the run works through each round's shards itself, so it never depends on another.
Meanwhile it keeps a task in the shard queue. An idle worker that takes it calls for shards until the stage
is done, or until it has a run of its own.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from nats.aio.msg import Msg

from gridcarve.runtime import records
from gridcarve.runtime.blobs import PIECE_BYTES, new_name
from gridcarve.runtime.connection import OUTAGES
from gridcarve.runtime.job import Job
from gridcarve.runtime.lifetime import race
from gridcarve.runtime.solvers import Solver, Solvers
from gridcarve.runtime.store import Store
from gridcarve.runtime.streams import SHARDS
from gridcarve.v1.plan_pb2 import Stage
from gridcarve.v1.tasks_pb2 import Shard, StoredRun

log = logging.getLogger(__name__)

_CALL_SECONDS = 1.0


class Dealer:
    """Deals one attempt's shards, round after round."""

    def __init__(self, store: Store, stage: Stage.ValueType, run_id: str, attempt: str) -> None:
        self._stage = stage
        self._store, self._run_id, self._subject = store, run_id, _subject(run_id, attempt)
        self._round, self._over = 0, False
        self._requests: list[bytes] = []
        self._undealt: list[int] = []
        self._answers: dict[int, Shard] = {}
        self._changed = asyncio.Condition()
        self._slowest_seconds = 0.0

    @asynccontextmanager
    async def listening(self) -> AsyncIterator[None]:
        """Nothing is sent or subscribed to before the first round, so a stage without shards pays nothing."""
        inviting = asyncio.create_task(self._invite())
        try:
            yield
        finally:
            self._over = True
            inviting.cancel()
            async with self._changed:
                self._changed.notify_all()

    async def scatter(self, requests: list[bytes], solver: Solver) -> list[bytes]:
        async with self._changed:
            self._round += 1
            self._requests, self._undealt, self._answers = requests, list(range(len(requests))), {}
            self._changed.notify_all()
        while (index := await self._next_here()) is not None:
            started = time.monotonic()
            self._answers[index] = Shard(data=(await solver.ask("shard", requests[index]))[1])
            self._slowest_seconds = max(self._slowest_seconds, time.monotonic() - started)
        return [await self._data(self._answers[index]) for index in range(len(requests))]

    async def _data(self, answer: Shard) -> bytes:
        if not answer.HasField("blob"):
            return answer.data
        return await self._store.bus.patiently(lambda: self._store.blobs.get(answer.blob))

    async def _next_here(self) -> int | None:
        if self._undealt:
            return self._undealt.pop()
        if await self._until(lambda: len(self._answers) == len(self._requests), 0.5 + 2 * self._slowest_seconds):
            return None
        self._undealt = [index for index in range(len(self._requests)) if index not in self._answers]
        log.info("redoing %d overdue shards", len(self._undealt))
        return self._undealt.pop() if self._undealt else None

    async def _until(self, condition: Callable[[], bool], seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), self._changed:
                await self._changed.wait_for(condition)
        return condition()

    async def _invite(self) -> None:
        async with self._changed:
            await self._changed.wait_for(lambda: len(self._requests) > 1)
        replies: set[asyncio.Task[None]] = set()

        async def on_call(message: Msg) -> None:
            reply = asyncio.create_task(self._reply(message))
            replies.add(reply)
            reply.add_done_callback(replies.discard)

        calls = await self._store.bus.nats.subscribe(self._subject, cb=on_call)
        try:
            while not self._over:
                with suppress(*OUTAGES):
                    await self._store.tasks.queue(SHARDS[self._stage], self._run_id)
                await asyncio.sleep(0.2)
        finally:
            with suppress(*OUTAGES):
                await calls.unsubscribe()

    async def _reply(self, message: Msg) -> None:
        done, shard = Shard.FromString(message.data), Shard()
        if done.round == self._round:
            async with self._changed:
                self._answers.setdefault(done.index, done)
                self._changed.notify_all()
        await self._until(lambda: self._over or bool(self._undealt), _CALL_SECONDS)
        if self._undealt and not self._over:
            index = self._undealt.pop()
            shard = Shard(round=self._round, index=index, data=self._requests[index])
        with suppress(*OUTAGES):
            await message.respond(shard.SerializeToString())


async def help_with(
    store: Store, solvers: Solvers, stage: Stage.ValueType, run_id: str, idle: Callable[[], bool]
) -> None:
    """Works on the shards of another worker's run, for as long as this one is idle."""
    record = await store.read(run_id)
    if record is None or record.format_version > records.FORMAT_VERSION:
        return
    if idle() and record.attempt and records.is_at(record.run, stage):
        job = Job(run_id, await store.blobs.get(record.study), await store.blobs.get(record.plan), helping=True)
        async with solvers.borrow() as solver:
            await race(_work(store, solver, job, record.attempt, idle), _until_over(store, record))


async def _work(store: Store, solver: Solver, job: Job, attempt: str, idle: Callable[[], bool]) -> None:
    await solver.ask("job", job)
    log.info("helping with shards")
    shard, count = Shard(), 0
    with suppress(*OUTAGES):  # which is also how the end of the run shows: nobody answers
        while idle():
            reply = await store.bus.nats.request(
                _subject(job.run_id, attempt), shard.SerializeToString(), _CALL_SECONDS + 1
            )
            shard = Shard.FromString(reply.data)
            if shard.round:
                shard.data = (await solver.ask("shard", shard.data))[1]
                if len(shard.data) > PIECE_BYTES:
                    shard.blob.CopyFrom(await store.blobs.put(new_name(job.run_id), shard.data))
                    shard.ClearField("data")
                count += 1
    await solver.ask("enough", None)
    log.info("helped with %d shards", count)


async def _until_over(store: Store, record: StoredRun) -> None:
    """Stops a helper that is deep in a shard when its run is cancelled. One that is not has time to leave by itself."""
    while (now := await store.read(record.run.id)) and now.attempt == record.attempt:
        await asyncio.sleep(1)
    await asyncio.sleep(1)


def _subject(run_id: str, attempt: str) -> str:
    return f"gridcarve.shards.{run_id}.{attempt}"
