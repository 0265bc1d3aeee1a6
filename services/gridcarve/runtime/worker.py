"""The one runtime of all three stages: which tasks a worker takes, and when."""

import asyncio
import logging
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from google.protobuf.message import DecodeError
from nats.aio.msg import Msg
from nats.js import JetStreamContext

from gridcarve.runtime import records, shards
from gridcarve.runtime.attempt import Attempt
from gridcarve.runtime.blobs import DataLostError
from gridcarve.runtime.connection import OUTAGES, Bus, fetch
from gridcarve.runtime.lifetime import race, tethered_group
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.solvers import CrashError, Solvers
from gridcarve.runtime.store import Store
from gridcarve.runtime.streams import SHARDS, STAGES, TASKS
from gridcarve.v1.plan_pb2 import Stage
from gridcarve.v1.tasks_pb2 import Task

log = logging.getLogger(__name__)

# A worker takes one more run once those it has have all lasted this long, so that a long run starves no short one.
LONG_SECONDS = 3.0


class Worker:
    def __init__(self, bus: Bus, stage: Stage.ValueType, module: str, concurrent_runs: int) -> None:
        """`module` holds the stage's SERVICE. It is imported only in the computing processes."""
        self._bus, self._store, self._stage, self._module = bus, Store(bus), stage, module
        self._concurrent_runs = concurrent_runs
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._attempts: dict[asyncio.Task[None], Attempt] = {}

    async def serve(self, stopping: asyncio.Event, on_ready: Callable[[], None]) -> None:
        with tethered_group() as group:
            self._solvers = Solvers(self._module, group)
            try:
                await race(self._work(on_ready), self._solvers.take_turns(), stopping.wait())
            finally:
                await race(self._hand_back(), asyncio.sleep(3))

    async def _work(self, on_ready: Callable[[], None]) -> None:
        await self._bus.connect(STAGES[self._stage])
        try:
            await self._solvers.load()
        except CrashError as error:
            raise ChildProcessError(f"{self._module} cannot be loaded: {error}") from None
        on_ready()
        duties = [self._bus.monitor(), self._announce(), self._take_runs()]
        await race(*duties, *([self._take_shards()] if self._stage in SHARDS else []))

    async def _announce(self) -> None:
        while True:
            if self._bus.nats.is_connected:
                with suppress(*OUTAGES):
                    await self._bus.nats.publish(f"gridcarve.alive.{STAGES[self._stage]}", self._name.encode())
            await asyncio.sleep(1)

    async def _take_runs(self) -> None:
        queue = await self._bus.js.pull_subscribe_bind(STAGES[self._stage], TASKS)
        try:
            while True:
                if self._attempts:
                    await self._reap(seconds=0.5)
                # A busy worker only glances at the queue, so that an idle one, which waits there, comes first.
                if self._has_room() and (task := await _next_task(queue, 0.05 if self._attempts else 2)):
                    self._begin(*task)
        finally:
            with suppress(*OUTAGES):
                await queue.unsubscribe()

    def _has_room(self) -> bool:
        ages = [time.monotonic() - attempt.started for attempt in self._attempts.values()]
        return len(ages) < self._concurrent_runs and all(age > LONG_SECONDS for age in ages)

    def _begin(self, run_id: str, message: Msg) -> None:
        # After an outage, NATS delivers again what this worker still holds.
        if all(run_id != held.run_id for held in self._attempts.values()):
            attempt = Attempt(self._store, self._solvers, self._stage, self._name, run_id, message)
            self._attempts[asyncio.create_task(attempt.run())] = attempt

    async def _reap(self, seconds: float) -> None:
        done, _ = await asyncio.wait(self._attempts, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            del self._attempts[task]
            task.result()

    async def _take_shards(self) -> None:
        queue = await self._bus.js.pull_subscribe_bind(SHARDS[self._stage], TASKS)
        while True:
            if self._attempts:
                await asyncio.sleep(0.1)
            elif task := await _next_task(queue, 2):
                await self._help(*task)

    async def _help(self, run_id: str, message: Msg) -> None:
        current_run.set(run_id)
        try:
            await message.ack()  # the run asks again for as long as it wants help
            await shards.help_with(self._store, self._solvers, self._stage, run_id, lambda: not self._attempts)
        except (*OUTAGES, DataLostError, CrashError) as error:
            log.warning("could not help with shards: %s", error)

    async def _hand_back(self) -> None:
        while running := [task for task in self._attempts if task.cancel()]:
            await asyncio.wait(running, timeout=0.5)
        interrupted = [attempt for task, attempt in self._attempts.items() if task.cancelled()]
        await asyncio.gather(*(attempt.hand_back() for attempt in interrupted))


async def _next_task(queue: JetStreamContext.PullSubscription, seconds: float) -> tuple[str, Msg] | None:
    """A run's id, and the message to acknowledge."""
    if message := await fetch(queue, seconds):
        with suppress(DecodeError):
            if records.is_id(run_id := Task.FromString(message.data).run_id):
                return run_id, message
        log.error("dropped a task that names no run")
        with suppress(*OUTAGES):
            await message.term()
    return None
