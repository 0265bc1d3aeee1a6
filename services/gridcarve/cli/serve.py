"""`gridcarve serve`: one service, against a NATS that runs elsewhere."""

import argparse
import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from gridcarve.cli.settings import METRICS_PORT, add_service_flags, listener, number, setting

if TYPE_CHECKING:
    from gridcarve.gateway.service import Gateway
    from gridcarve.runtime.connection import Bus

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=("gateway", "clustering", "sizing", "allocation"))
    group = parser.add_argument_group("NATS")
    setting(group, "--nats-url", "its servers, with commas between", default="nats://127.0.0.1:4222", name="URL")
    setting(group, "--nats-token-file", "a file with its token", Path)
    setting(group, "--nats-user", "a user name", name="NAME")
    setting(group, "--nats-password-file", "a file with that user's password", Path)
    setting(group, "--nats-creds", "a NATS credentials file", Path)
    setting(group, "--nats-ca", "use TLS, and trust this authority", Path)
    setting(group, "--nats-cert", "a client certificate", Path)
    setting(group, "--nats-key", "its private key", Path)
    setting(group, "--nats-insecure", "allow a NATS beyond loopback without TLS or credentials", bool)
    setting(group, "--nats-replicas", "copies of each new stream (default: 3 on a cluster)", number(int, 1, 5))
    setting(
        group, "--nats-store", "its folder, if on this machine: refuse runs before that disk fills", Path, name="DIR"
    )
    setting(
        parser, "--drain-seconds", "how long a worker that is told to stop may finish its runs", number(float, 0), 0
    )
    add_service_flags(parser)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from gridcarve.runtime.logs import log_as

    log_as(args.service)
    asyncio.run(_serve(args))
    log.info("stopped")
    return 0


async def _serve(args: argparse.Namespace) -> None:
    from dataclasses import fields

    from gridcarve.runtime.connection import Bus, NatsAccess
    from gridcarve.runtime.lifetime import stop_signal
    from gridcarve.runtime.listener import serve_http
    from gridcarve.runtime.worker import Worker
    from gridcarve.v1.plan_pb2 import Stage

    stopping, addresses, started = stop_signal(), {}, []
    bus = Bus(NatsAccess(**{field.name: getattr(args, f"nats_{field.name}") for field in fields(NatsAccess)}))
    service: Gateway | Worker
    if args.service == "gateway":
        service = _gateway(args, bus)
        addresses["grpc"], metrics = service.address, service.metrics.page
        http_port = METRICS_PORT if args.metrics_port is None else args.metrics_port
    else:
        stage = Stage.Value(f"STAGE_{args.service.upper()}")
        service = Worker(bus, stage, f"gridcarve.{args.service}.service", args.concurrent_runs, args.drain_seconds)
        metrics, http_port = None, args.metrics_port

    def on_ready() -> None:
        started.append(True)
        log.info("ready")
        print("ready", *(f"{kind}={address}" for kind, address in addresses.items()), flush=True)

    def is_ready() -> bool:
        return bool(started) and bus.healthy and not stopping.is_set()

    with ExitStack() as ports:
        if http_port is not None:
            addresses["metrics"] = ports.enter_context(serve_http(listener(args), http_port, is_ready, metrics))
        async with bus.closing():
            await service.serve(stopping, on_ready)


def _gateway(args: argparse.Namespace, bus: "Bus") -> "Gateway":
    from gridcarve.errors import InputError
    from gridcarve.gateway.admission import Quotas
    from gridcarve.gateway.service import Gateway

    if args.nats_store and not args.nats_store.is_dir():
        raise InputError.at("--nats-store", f"{args.nats_store} is not a folder")
    limits = Quotas(
        message_bytes=args.max_message_mb << 20,
        queued_runs=args.max_queued_runs,
        in_flight_bytes=args.max_inflight_mb << 20,
        retention_seconds=(args.retention_days or math.inf) * 86400,
        store_bytes=math.inf if args.max_store_gb is None else args.max_store_gb * 1e9,
        store_folder=args.nats_store,
    )
    return Gateway(bus, listener(args), args.port, limits)
