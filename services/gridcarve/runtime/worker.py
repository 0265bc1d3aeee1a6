"""The one runtime of all three stages: which tasks a worker takes, and when it lets them go."""

import asyncio
import logging
import math
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from nats.aio.msg import Msg

from gridcarve.runtime import shards
from gridcarve.runtime.attempt import Attempt
from gridcarve.runtime.blobs import DataLostError
from gridcarve.runtime.connection import OUTAGES, Bus
from gridcarve.runtime.lifetime import race, stop_signal, tethered_group
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.solvers import CrashError, Solvers
from gridcarve.runtime.store import Store
from gridcarve.runtime.streams import SHARDS, STAGES
from gridcarve.runtime.tasks import Delivery, notice_subject
from gridcarve.v1.plan_pb2 import Stage

log = logging.getLogger(__name__)

# A worker takes one more run once those it has have all lasted this long, so that a long run starves no short one.
LONG_SECONDS = 3.0
_LOOK_SECONDS = 0.5
# After it has passed a run on, a worker gives the idle one this long to take it.
_PASSING_SECONDS = 1.5
_HAND_BACK_SECONDS = 3


class Worker:
    def __init__(
        self, bus: Bus, stage: Stage.ValueType, module: str, concurrent_runs: int, drain_seconds: float = 0
    ) -> None:
        """`module` holds the stage's SERVICE. It is imported only in the computing processes."""
        self._bus, self._store, self._stage, self._module = bus, Store(bus), stage, module
        self._concurrent_runs, self._drain_seconds = concurrent_runs, drain_seconds
        self._name = f"{socket.gethostname()}:{os.getpid()}"
        self._idle_subject = f"gridcarve.idle.{STAGES[stage]}"
        self._attempts: dict[asyncio.Task[None], Attempt] = {}
        self._passed_on_at = -math.inf

    async def serve(self, stopping: asyncio.Event, on_ready: Callable[[], None]) -> None:
        self._stopping = stopping
        with tethered_group() as group:
            self._solvers = Solvers(self._module, group)
            try:
                await race(self._work(on_ready), self._solvers.take_turns(), self._until_drained())
            finally:
                await self._hand_back()

    async def _work(self, on_ready: Callable[[], None]) -> None:
        await self._bus.connect(STAGES[self._stage])
        try:
            await self._solvers.load()
        except CrashError as error:
            raise ChildProcessError(f"{self._module} cannot be loaded: {error}") from None
        # As a queue group, so that one idle worker draws one run.
        await self._bus.nats.subscribe(self._idle_subject, queue="workers", cb=self._pass_one_on)
        on_ready()
        duties = [self._bus.monitor(), self._announce(), self._take_runs()]
        await race(*duties, *([self._take_shards()] if self._stage in SHARDS else []))

    async def _announce(self) -> None:
        while True:
            await self._bus.tell(f"gridcarve.alive.{STAGES[self._stage]}", self._name.encode())
            await asyncio.sleep(1)

    async def _take_runs(self) -> None:
        """A busy worker only looks now and then, so that an idle one, which is woken, comes first."""
        queued = asyncio.Event()

        async def wake(_notice: Msg) -> None:
            queued.set()

        await self._bus.nats.subscribe(notice_subject(STAGES[self._stage]), cb=wake)
        while True:
            queued.clear()
            if self._has_room():
                await self._look()
            if self._attempts:
                await self._reap()
            else:
                await race(queued.wait(), asyncio.sleep(_LOOK_SECONDS))

    async def _look(self) -> None:
        with suppress(*OUTAGES):
            if delivery := await self._store.tasks.take_in_turn(STAGES[self._stage]):
                self._begin(delivery)
            elif self._is_idle():
                await self._bus.tell(self._idle_subject)

    def _is_idle(self) -> bool:
        return not self._attempts and not self._stopping.is_set()

    def _has_room(self) -> bool:
        if self._stopping.is_set() or self._is_passing_one_on():
            return False
        return len(self._attempts) < self._concurrent_runs and self._are_all_long()

    def _are_all_long(self) -> bool:
        return all(time.monotonic() - attempt.started > LONG_SECONDS for attempt in self._attempts.values())

    def _is_passing_one_on(self) -> bool:
        return time.monotonic() - self._passed_on_at < _PASSING_SECONDS

    def _begin(self, delivery: Delivery) -> None:
        # After an outage, NATS delivers again what this worker still holds.
        if all(delivery.run_id != held.run_id for held in self._attempts.values()):
            attempt = Attempt(self._store, self._solvers, self._stage, self._name, *delivery)
            self._attempts[asyncio.create_task(attempt.run())] = attempt

    async def _reap(self) -> None:
        done, _ = await asyncio.wait(self._attempts, timeout=_LOOK_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            del self._attempts[task]
            task.result()

    async def _pass_one_on(self, _notice: Msg) -> None:
        """Another worker is idle. Of runs that share this core, the youngest loses least by starting again there."""
        computing = [attempt for attempt in self._attempts.values() if attempt.is_computing]
        if len(computing) > 1 and self._are_all_long() and not self._is_passing_one_on():
            self._passed_on_at = time.monotonic()
            computing[-1].hand_back()

    async def _take_shards(self) -> None:
        while True:
            with suppress(*OUTAGES):
                if self._is_idle() and (delivery := await self._store.tasks.take(SHARDS[self._stage], wait_seconds=2)):
                    await self._help(delivery)
                    continue
            await asyncio.sleep(0.1)

    async def _help(self, delivery: Delivery) -> None:
        current_run.set(delivery.run_id)
        try:
            await delivery.message.ack()  # the run asks again for as long as it wants help
            await shards.help_with(self._store, self._solvers, self._stage, delivery.run_id, self._is_idle)
        except (*OUTAGES, DataLostError, CrashError) as error:
            log.warning("could not help with shards: %s", error)

    async def _until_drained(self) -> None:
        """Once told to stop, it finishes its runs, unless the time is up or it is told again."""
        await self._stopping.wait()
        if self._attempts and self._drain_seconds:
            log.info("draining: finishing %d run(s), for up to %g s", len(self._attempts), self._drain_seconds)
            await race(self._until_empty(), asyncio.sleep(self._drain_seconds), stop_signal().wait())

    async def _until_empty(self) -> None:
        while self._attempts:
            await asyncio.sleep(0.1)

    async def _hand_back(self) -> None:
        for attempt in self._attempts.values():
            attempt.hand_back()
        if self._attempts:
            await asyncio.wait(self._attempts, timeout=_HAND_BACK_SECONDS)
