"""The gateway process: gRPC with health and reflection, in front of the run store."""

import asyncio
from collections.abc import Callable

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridcarve.gateway.admission import Admission, Quotas
from gridcarve.gateway.api import Planning
from gridcarve.gateway.catalog import Catalog
from gridcarve.gateway.intake import WINDOW_BYTES, Intake
from gridcarve.gateway.interceptor import Interceptor
from gridcarve.gateway.metrics import Metrics
from gridcarve.runtime.connection import Bus
from gridcarve.runtime.lifetime import keep_up, race
from gridcarve.runtime.listener import Listener
from gridcarve.runtime.store import Store
from gridcarve.security import read_credential
from gridcarve.v1.service_pb2_grpc import add_PlanningServiceServicer_to_server

SERVICE_NAME = "gridcarve.v1.PlanningService"


class Gateway:
    def __init__(self, bus: Bus, listener: Listener, port: int, limits: Quotas) -> None:
        store = Store(bus)
        self._bus, self._limits, self._catalog = bus, limits, Catalog(store)
        self.metrics = Metrics(store, limits.store_bytes)
        self._health = health.aio.HealthServicer()
        self._server = grpc.aio.server(
            interceptors=[Interceptor(listener.callers, self.metrics.observe_call)],
            options=[
                ("grpc.max_receive_message_length", limits.message_bytes),
                ("grpc.http2.lookahead_bytes", WINDOW_BYTES),
                ("grpc.http2.bdp_probe", 0),
                ("grpc.so_reuseport", 0),
                # A client pings during a long call, to learn that the gateway is still there.
                ("grpc.http2.min_ping_interval_without_data_ms", 5000),
                # A caller whose machine vanishes in an upload would keep its room in the budget until the time is up.
                ("grpc.keepalive_time_ms", 20_000),
                ("grpc.keepalive_timeout_ms", 40_000),
            ],
        )
        intake = Intake(limits.message_bytes, limits.in_flight_bytes)
        planning = Planning(store, intake, Admission(store, limits), self._catalog)
        add_PlanningServiceServicer_to_server(planning, self._server)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        reflection.enable_server_reflection((SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME), self._server)
        self.address = listener.address(self._bind(listener, port))

    def _bind(self, listener: Listener, port: int) -> int:
        try:
            if not (listener.tls_key and listener.tls_cert):
                return self._server.add_insecure_port(listener.address(port))
            credentials = grpc.ssl_server_credentials(
                [(read_credential(listener.tls_key), read_credential(listener.tls_cert))],
                root_certificates=read_credential(listener.client_ca) if listener.client_ca else None,
                require_client_auth=bool(listener.client_ca),
            )
            return self._server.add_secure_port(listener.address(port), credentials)
        except RuntimeError:
            raise OSError(f"cannot listen on {listener.address(port)}: is it in use? Set --port") from None

    async def serve(self, stopping: asyncio.Event, on_ready: Callable[[], None]) -> None:
        try:
            await race(self._work(on_ready), stopping.wait())
        finally:
            await self._health.enter_graceful_shutdown()
            await self._server.stop(grace=1)

    async def _work(self, on_ready: Callable[[], None]) -> None:
        await self._bus.connect("gateway")
        await self._publish_health()
        await self._server.start()
        on_ready()
        housekeeping = keep_up(lambda: self._catalog.keep_house(self._limits.retention_seconds))
        await race(self._bus.monitor(), self._follow_health(), self.metrics.collect(), housekeeping)

    async def _follow_health(self) -> None:
        published = True
        while True:
            await asyncio.sleep(0.2)
            if published != self._bus.healthy:
                published = self._bus.healthy
                await self._publish_health()

    async def _publish_health(self) -> None:
        statuses = health_pb2.HealthCheckResponse
        for name in (health.OVERALL_HEALTH, SERVICE_NAME):
            await self._health.set(name, statuses.SERVING if self._bus.healthy else statuses.NOT_SERVING)
