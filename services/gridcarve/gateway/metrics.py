"""The Prometheus metrics.

Gateways share one consumer of the workers' events, so each event is counted by one of them: sum counters and
histograms over gateways. Gauges are read from NATS, and are the same on all.
"""

import asyncio
import math
import time
from contextlib import suppress
from functools import partial

from nats.aio.msg import Msg
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, disable_created_metrics, generate_latest

from gridcarve.runtime.connection import OUTAGES
from gridcarve.runtime.lifetime import keep_up, race
from gridcarve.runtime.records import state_name
from gridcarve.runtime.store import Store
from gridcarve.runtime.streams import EVENTS, METRICS, STAGES
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.tasks_pb2 import Event

_STAGE_SECONDS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3600)
_GAPS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1)
_SILENCE_SECONDS = 4
_OUTCOMES = {state: state_name(state) for state in api.RunState.values() if state >= api.RUN_STATE_SUCCEEDED}


class Metrics:
    def __init__(self, store: Store, store_limit_bytes: float) -> None:
        disable_created_metrics()
        self._store, self._registry = store, CollectorRegistry()
        self._heard: dict[tuple[str, bytes], float] = {}
        histogram = partial(Histogram, namespace="gridcarve", registry=self._registry)
        counter = partial(Counter, namespace="gridcarve", registry=self._registry)
        gauge = partial(Gauge, namespace="gridcarve", registry=self._registry)
        self._solve = histogram("solve_seconds", "A stage, from task to result.", ["stage"], buckets=_STAGE_SECONDS)
        self._wait = histogram("queue_wait_seconds", "A task's wait for a worker.", ["stage"], buckets=_STAGE_SECONDS)
        self._gap = histogram("optimality_gap", "Sizing's cost above its lower bound, as a share.", buckets=_GAPS)
        self._rpc = histogram("rpc_seconds", "Calls to this gateway.", ["method", "code"])
        self._runs = counter("runs", "Runs that have ended.", ["outcome"])
        self._retries = counter("retries", "Attempts that crashed or lost their worker.", ["stage"])
        self._scenarios = counter("scenarios", "Scenarios sized for, over all years.")
        self._depth = gauge("queue_depth", "Tasks that wait for a worker.", ["stage"])
        self._running = gauge("tasks_running", "Tasks that a worker has taken.", ["stage"])
        self._workers = gauge("workers", "Workers heard from in the last few seconds.", ["stage"])
        self._bytes = gauge("store_bytes", "Size of the stored studies and plans.")
        gauge("store_limit_bytes", "Size past which new runs are refused.").set(store_limit_bytes)
        gauge("nats_up", "Whether JetStream answers this gateway.").set_function(lambda: store.bus.healthy)
        self._start_at_zero()

    def _start_at_zero(self) -> None:
        """Prometheus misses the first rise of a series that appears only with it."""
        for stage in STAGES.values():
            for metric in (self._solve, self._wait, self._retries, self._depth, self._running):
                metric.labels(stage)
            self._workers.labels(stage).set_function(partial(self._live_workers, stage))
        for outcome in _OUTCOMES.values():
            self._runs.labels(outcome)
        for method in api.DESCRIPTOR.services_by_name["PlanningService"].methods:
            self._rpc.labels(method.name, "OK")

    def page(self) -> bytes:
        return generate_latest(self._registry)

    def observe_call(self, method: str, code: str, seconds: float) -> None:
        self._rpc.labels(method, code).observe(seconds)

    async def collect(self) -> None:
        await self._store.bus.nats.subscribe("gridcarve.alive.*", cb=self._hear)
        await race(keep_up(self._count_events), keep_up(self._read_gauges))

    async def _count_events(self) -> None:
        bus = self._store.bus
        while True:
            if message := await bus.patiently(lambda: bus.pull(EVENTS, METRICS, wait_seconds=2)):
                with suppress(*OUTAGES):
                    await message.ack()
                    self._count(Event.FromString(message.data))

    def _count(self, event: Event) -> None:
        if event.outcome in _OUTCOMES:
            self._runs.labels(_OUTCOMES[event.outcome]).inc()
        if event.retried:
            self._retries.labels(STAGES[event.stage]).inc()
        if event.HasField("solve_seconds"):
            self._solve.labels(STAGES[event.stage]).observe(event.solve_seconds)
            self._wait.labels(STAGES[event.stage]).observe(event.wait_seconds)
        if event.HasField("gap") and math.isfinite(event.gap):
            self._gap.observe(event.gap)
        self._scenarios.inc(event.scenarios)

    async def _read_gauges(self) -> None:
        while True:
            with suppress(*OUTAGES):
                for stage in STAGES.values():
                    waiting, running = await self._store.tasks.backlog(stage)
                    self._depth.labels(stage).set(waiting)
                    self._running.labels(stage).set(running)
                self._bytes.set(await self._store.blobs.stored_bytes())
            await asyncio.sleep(1)

    async def _hear(self, message: Msg) -> None:
        # Replaced whole, as a scrape reads it from another thread.
        now = time.monotonic()
        recent = {worker: at for worker, at in self._heard.items() if now - at < _SILENCE_SECONDS}
        self._heard = recent | {(message.subject.rpartition(".")[2], message.data): now}

    def _live_workers(self, stage: str) -> int:
        return sum(of == stage and time.monotonic() - at < _SILENCE_SECONDS for (of, _), at in self._heard.items())
