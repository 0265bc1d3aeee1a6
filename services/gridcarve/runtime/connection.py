"""The connection to NATS: how it is secured, whether it works, and what to do while it does not."""

import asyncio
import json
import logging
import random
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import SplitResult, urlsplit

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.errors import APIError, NotFoundError

from gridcarve.errors import InputError
from gridcarve.runtime import streams
from gridcarve.runtime.lifetime import keep_up
from gridcarve.security import is_loopback, read_credential, read_secret

log = logging.getLogger(__name__)
Result = TypeVar("Result")

OUTAGES = (nats.errors.Error, TimeoutError, ConnectionError)
"""What a call raises while NATS restarts, elects a leader or is out of room. It may have taken effect."""

# Account limit, no memory, no storage, insufficient resources, and a failed write.
_FULL_CODES = (10002, 10028, 10047, 10023, 10077)
_WRONG_SEQUENCE_CODES = (10071, 10164)
_NO_MESSAGE_CODE = 10037
_ANSWER_SECONDS = 3
"""A server that is silent for this long is taken to be frozen, or cut off from the others."""


@dataclass(frozen=True)
class NatsAccess:
    url: str
    token_file: Path | None = None
    user: str | None = None
    password_file: Path | None = None
    creds: Path | None = None
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    insecure: bool = False
    replicas: int | None = None

    def options(self) -> dict[str, Any]:
        """Arguments for nats-py's connect. A server on another machine needs TLS and credentials."""
        servers = [_parse_url(url.strip()) for url in self.url.split(",")]
        if bool(self.user) != bool(self.password_file):
            raise InputError.at("--nats-user", "goes together with --nats-password-file")
        encrypted = self.ca or self.cert or any(server.scheme == "tls" for server in servers)
        identified = self.token_file or self.user or self.creds or self.cert
        local = all(is_loopback(str(server.hostname)) for server in servers)
        if not (local or self.insecure or (encrypted and identified)):
            raise InputError.at(
                "--nats-url",
                "a NATS beyond loopback needs TLS (a tls:// address or --nats-ca) and credentials "
                "(--nats-token-file, --nats-user, --nats-creds or --nats-cert), or else --nats-insecure",
            )
        if self.creds and b"BEGIN NATS USER JWT" not in read_credential(self.creds):
            raise InputError.at(self.creds, "is not a NATS credentials file")  # nats-py would search it for ever
        return {
            "reconnect_time_wait": 0.25,
            "max_reconnect_attempts": -1,
            "ping_interval": 1,
            "max_outstanding_pings": _ANSWER_SECONDS,
            # Shuffled once and then tried in order, so that the server just left is the last to be tried again.
            "servers": [server.geturl() for server in random.sample(servers, len(servers))],
            "dont_randomize": True,
            "tls": self._tls() if encrypted else None,
            "token": self.token_file and read_secret(self.token_file),
            "user": self.user,
            "password": self.password_file and read_secret(self.password_file),
            "user_credentials": self.creds,
        }

    def _tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.cert:
                context.load_cert_chain(self.cert, self.key)
        except OSError as error:
            raise InputError.at("--nats-ca, --nats-cert, --nats-key", f"must name PEM files: {error}") from None
        return context


def _parse_url(url: str) -> SplitResult:
    if "@" in url:
        raise InputError.at("--nats-url", "must not hold credentials: use --nats-token-file or --nats-password-file")
    with suppress(ValueError):
        parts = urlsplit(url if "://" in url else f"nats://{url}")
        if parts.scheme in ("nats", "tls") and parts.hostname and parts.port != 0:
            return parts
    raise InputError.at("--nats-url", f"{url!r} is not like nats://host:4222 or tls://host:4222")


class _Connection(Client):
    async def _attempt_reconnect(self) -> None:
        """nats-py first waits for the old socket to close, which a frozen server drags out for half a minute."""
        if writer := getattr(self._transport, "_io_writer", None):
            writer.transport.abort()
        await super()._attempt_reconnect()


class Bus:
    def __init__(self, access: NatsAccess) -> None:
        self.nats = _Connection()
        self.js = self.nats.jetstream(timeout=_ANSWER_SECONDS)
        self.healthy = False
        self._options, self._replicas = access.options(), access.replicas
        self._complained_at = -float("inf")

    @asynccontextmanager
    async def closing(self) -> AsyncIterator[None]:
        try:
            yield
        finally:
            if self.nats.is_connected:
                with suppress(*OUTAGES):
                    await asyncio.wait_for(self.nats.close(), 2)

    async def connect(self, name: str) -> None:
        """Waits for as long as it takes for NATS to answer."""
        await self.nats.connect(**self._options, name=f"gridcarve {name}", error_cb=self._complain)
        await self.patiently(lambda: streams.declare(self.js, self._replicas))
        self.healthy = True

    async def monitor(self) -> None:
        """Keeps `healthy` true to life, and makes the streams again if NATS comes back without them."""
        await keep_up(self._check_until_closed)
        raise ConnectionError(f"NATS closed the connection for good: {self.nats.last_error}")

    async def _check_until_closed(self) -> None:
        trusted_at = time.monotonic()
        while not self.nats.is_closed:
            await asyncio.sleep(1 if self.healthy else 0.25)
            try:
                await self._check()
                self.healthy, trusted_at = True, time.monotonic()
            except OUTAGES as error:
                self.healthy = False
                await self._complain(error)
                # A server that is cut off from its cluster still answers pings.
                if time.monotonic() - trusted_at > _ANSWER_SECONDS:
                    trusted_at = time.monotonic()
                    if len(self.nats.servers) > 1:
                        await self.nats.force_reconnect()

    async def _check(self) -> None:
        self.require_connection()
        if not self.healthy:
            await streams.declare(self.js, self._replicas)
        await self._require_quorum(streams.RUNS)
        if not self.healthy:
            log.info("NATS answers again")

    async def _require_quorum(self, stream: str) -> None:
        """A leader that is cut off answers from its old copy for some seconds after the others have chosen another."""
        cluster = (await self.js.stream_info(stream)).cluster
        followers = (cluster and cluster.replicas) or []
        if 2 * sum((peer.active or 0) > _ANSWER_SECONDS * 1e9 for peer in followers) > len(followers):
            raise ConnectionError("this server hears too few of its cluster")

    async def patiently(self, call: Callable[[], Awaitable[Result]]) -> Result:
        """Repeats a call, which must be harmless to repeat, until NATS answers it."""
        while True:
            try:
                return await call()
            except OUTAGES as error:
                await self._complain(error)
                await asyncio.sleep(2 if is_full(error) else 0.25)

    async def read(self, stream: str, subject: str, from_sequence: int | None = None) -> tuple[bytes, int] | None:
        """The subject's last message, or its first from a sequence on, and its sequence, as the leader has it."""
        self.require_connection()
        try:
            message = await self.js.get_msg(stream, from_sequence, subject, next=from_sequence is not None)
        except NotFoundError as error:
            if error.err_code == _NO_MESSAGE_CODE:
                await self._require_quorum(stream)
                return None
            raise
        return message.data or b"", message.seq or 0

    async def replace(self, subject: str, data: bytes, sequence: int) -> bool:
        """Writes only if the subject's last message has this sequence, or with 0, if it has none."""
        headers = {"Nats-Expected-Last-Subject-Sequence": str(sequence)} | ({"Nats-Rollup": "sub"} if sequence else {})
        try:
            await self.js.publish(subject, data, headers=headers)
        except APIError as error:
            if error.err_code in _WRONG_SEQUENCE_CODES:
                return False
            raise
        return True

    async def subjects(self, stream: str, pattern: str) -> list[str]:
        """All that hold a message. nats-py's own call gives only the first page of them."""
        self.require_connection()
        found: list[str] = []
        while True:
            question = json.dumps({"subjects_filter": pattern, "offset": len(found)}).encode()
            reply = await self.nats.request(f"$JS.API.STREAM.INFO.{stream}", question, _ANSWER_SECONDS)
            if "error" in (page := json.loads(reply.data)):
                raise APIError.from_error(page["error"])
            found += (subjects := page["state"].get("subjects") or {})
            if not subjects or len(found) >= page["total"]:
                return found

    async def pull(self, stream: str, consumer: str, wait_seconds: float = 0) -> Msg | None:
        """A consumer's next message.

        In nats-py's own `fetch`, a disconnect just after a message cancels the next call with a bare CancelledError.
        """
        self.require_connection()
        question = {"batch": 1} | ({"expires": int(wait_seconds * 1e9)} if wait_seconds else {"no_wait": True})
        subject, seconds = f"$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}", wait_seconds + _ANSWER_SECONDS
        message = await self.nats.request(subject, json.dumps(question).encode(), seconds, old_style=True)
        return message if message.reply else None  # a status has nobody to acknowledge it to

    async def tell(self, subject: str, data: bytes = b"") -> None:
        """News that is worth nothing later, and so is not kept over an outage."""
        with suppress(*OUTAGES):
            self.require_connection()
            await self.nats.publish(subject, data)

    def require_connection(self) -> None:
        """A request would otherwise wait out its time."""
        if not self.nats.is_connected:
            raise ConnectionError("not connected")

    async def _complain(self, error: Exception) -> None:
        if time.monotonic() - self._complained_at > 5:
            self._complained_at = time.monotonic()
            advice = ": check --nats-token-file or the other credentials" if "Authorization" in str(error) else ""
            log.warning("waiting for NATS: %s%s", str(error) or type(error).__name__, advice)


def is_full(error: Exception) -> bool:
    return isinstance(error, APIError) and error.err_code in _FULL_CODES
