"""`gridcarve up`: NATS and all four services on this machine."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from gridcarve.cli.settings import add_service_flags, listener, number, setting, variable

if TYPE_CHECKING:
    from gridcarve.runtime.embedded import EmbeddedNats
    from gridcarve.runtime.supervisor import ServiceChild


def configure(parser: argparse.ArgumentParser) -> None:
    setting(parser, "--data", "the folder that keeps the runs", Path, Path("gridcarve-data"), name="DIR")
    setting(parser, "--sizing-workers", "the number of sizing workers", number(int, 1, 256), 1)
    setting(parser, "--allocation-workers", "the number of allocation workers", number(int, 1, 256), 1)
    setting(parser, "--nats-server", "a nats-server program to use in place of the installed one", Path)
    add_service_flags(parser)


def run(args: argparse.Namespace) -> int:
    import asyncio

    from gridcarve.runtime.embedded import find_server
    from gridcarve.runtime.logs import log_as
    from gridcarve.runtime.stack import Stack

    listener(args)  # refuses unsafe settings before anything starts
    log_as("up")
    asyncio.run(Stack(args.data.resolve(), find_server(args.nats_server), lambda nats: _services(args, nats)).run())
    return 0


def _services(args: argparse.Namespace, nats: "EmbeddedNats") -> list["ServiceChild"]:
    from gridcarve.runtime.supervisor import ServiceChild

    settings = {variable(name): str(value) for name, value in vars(args).items() if value is not None}
    # Workers stay on loopback whatever the gateway does, and all use this NATS whatever the environment says.
    common = {
        name: value
        for name, value in os.environ.items()
        if name not in settings and not name.startswith(variable("nats_"))
    }
    common |= {variable("nats_url"): nats.url, variable("nats_token_file"): str(nats.token_file)}
    gateway = common | settings | {variable("nats_store"): str(nats.store)}
    worker = common | {variable("metrics_port"): "0", variable("concurrent_runs"): str(args.concurrent_runs)}
    worker.pop(variable("drain_seconds"), None)
    return [
        ServiceChild("gateway", "gateway", gateway),
        ServiceChild("clustering", "clustering", worker),
        *(ServiceChild(f"sizing-{count + 1}", "sizing", worker) for count in range(args.sizing_workers)),
        ServiceChild("allocation", "allocation", worker),
        *(ServiceChild(f"allocation-{count + 1}", "allocation", worker) for count in range(1, args.allocation_workers)),
    ]
