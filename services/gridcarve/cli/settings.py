"""The flags that `serve` and `up` share. Each is also an environment variable."""

import argparse
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridcarve.errors import InputError

if TYPE_CHECKING:
    from gridcarve.runtime.listener import Listener

GATEWAY_PORT, METRICS_PORT = 50051, 9464
_SWITCH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def variable(flag: str) -> str:
    return "GRIDCARVE_" + flag.removeprefix("--").replace("-", "_").upper()


def setting(
    group: Any, flag: str, purpose: str, kind: Callable[[str], object] = str, default: object = None, name: str = ""
) -> None:
    given = os.environ.get(variable(flag))
    try:
        value = default if not given else _SWITCH[given.lower()] if kind is bool else kind(given)
    except (KeyError, argparse.ArgumentTypeError) as error:
        raise InputError.at(variable(flag), "must be true or false" if kind is bool else str(error)) from None
    if kind is bool:
        group.add_argument(flag, action="store_true", default=bool(value), help=purpose)
    else:
        purpose += "" if default is None else f" (default: {default})"
        group.add_argument(
            flag, type=kind, default=value, help=purpose, metavar=name or ("FILE" if kind is Path else "N")
        )


def number(kind: type[int] | type[float], least: float, most: float = math.inf) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if least <= kind(text) <= most:
                return kind(text)
        except ValueError:
            pass
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise argparse.ArgumentTypeError(f"must be a {'whole ' * (kind is int)}number {span}, not {text!r}")

    return parse


def add_service_flags(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Every flag may also be set in the environment: --max-store-gb as GRIDCARVE_MAX_STORE_GB."
    port = number(int, 0, 65535)
    group = parser.add_argument_group("listening")
    setting(group, "--host", "the address to listen on", default="127.0.0.1", name="ADDRESS")
    setting(group, "--port", "the gateway's gRPC port; 0 takes any free one", port, GATEWAY_PORT)
    setting(group, "--metrics-port", f"the HTTP port for metrics and readiness (the gateway's: {METRICS_PORT})", port)
    setting(group, "--tls-cert", "serve TLS with this PEM certificate chain", Path)
    setting(group, "--tls-key", "its private key", Path)
    setting(group, "--client-ca", "require client certificates from this authority", Path)
    setting(group, "--token-file", "require the bearer token in this file", Path)
    setting(group, "--callers-file", "admit the callers in this file, a line each: NAME TOKEN [operator]", Path)
    setting(group, "--insecure", "allow an address beyond loopback without TLS or authentication", bool)
    group = parser.add_argument_group("limits")
    setting(group, "--max-message-mb", "the largest study, in MiB", number(int, 1, 2047), 256)
    setting(group, "--max-inflight-mb", "the most MiB of studies that a gateway holds at once", number(int, 1), 640)
    setting(group, "--max-queued-runs", "the most unfinished runs of each caller", number(int, 1), 1000)
    setting(group, "--max-store-gb", "refuse new runs when the stored ones take this much", number(float, 0))
    setting(group, "--retention-days", "delete runs this long after they end; kept if unset", number(float, 0.00001))
    setting(group, "--concurrent-runs", "the most runs that share one worker's core", number(int, 1, 100), 3)


def listener(args: argparse.Namespace) -> "Listener":
    from gridcarve.runtime.listener import Listener

    return Listener(
        args.host, args.tls_cert, args.tls_key, args.client_ca, args.token_file, args.insecure, args.callers_file
    )
