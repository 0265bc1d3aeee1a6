"""Receiving a request that holds a study, within the gateway's memory and without holding up other calls."""

import asyncio
import io
import pickle
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, NamedTuple

import grpc

from gridcarve.errors import InputError
from gridcarve.gateway.budget import Budget
from gridcarve.gateway.refusals import RefusalError, no_room
from gridcarve.gateway.vetting import Vetted, parsed, vet
from gridcarve.runtime.records import SIZE_HEADER

WINDOW_BYTES = 1 << 20
"""gRPC takes in this much of a request before it is asked for it. The rest waits at the caller."""
_LARGE_BYTES = 4 << 20
_UPLOAD_SECONDS = 600
_MAIN = "import sys; from gridcarve.gateway.vetting import main; main(sys.argv[1])"


class Arrival(NamedTuple):
    request: Any
    """Without its study."""
    vetted: Vetted
    study: bytearray
    """Emptied when its room is given up. A failed call's traceback would keep it until the next full collection."""


class Intake:
    def __init__(self, message_bytes: int, in_flight_bytes: int) -> None:
        self._message_bytes, self._budget = message_bytes, Budget(max(message_bytes, in_flight_bytes))
        self._small, self._large = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    @asynccontextmanager
    async def received(self, message_name: str, context: Any) -> AsyncIterator[Arrival]:
        """gRPC tells a request's size only once it is read. Unless the caller states it, it may be the largest."""
        stated = dict(context.invocation_metadata()).get(SIZE_HEADER, "")
        most_bytes = min(int(stated[:20]), self._message_bytes) if stated.isdecimal() else self._message_bytes
        async with self._budget.holding(most_bytes if most_bytes > WINDOW_BYTES else 0) as shrink_to:
            unread = [await _read(context)]
            if (size_bytes := len(unread[0])) > most_bytes:
                unread.clear()
                raise InputError.at(SIZE_HEADER, f"says {most_bytes} bytes, and the request has {size_bytes}")
            shrink_to(size_bytes if size_bytes > WINDOW_BYTES else 0)
            thread, method = (self._large, _vet_apart) if size_bytes > _LARGE_BYTES else (self._small, _vet_here)
            vetting = thread.submit(method, message_name, unread.pop)
            try:
                vetted, study = await asyncio.wrap_future(vetting)
            finally:
                if vetting.cancel():  # its caller has left, and it stays in the thread's queue until its turn
                    unread.clear()
            try:
                yield Arrival(parsed(message_name, vetted.request), vetted, study)
            finally:
                study.clear()


async def _read(context: Any) -> bytes:
    try:
        async with asyncio.timeout(_UPLOAD_SECONDS):
            data = await context.read()
    except TimeoutError:
        message = f"the request did not arrive within {_UPLOAD_SECONDS} s"
        raise RefusalError(grpc.StatusCode.DEADLINE_EXCEEDED, message) from None
    if not isinstance(data, bytes):  # gRPC has refused it already, or the caller has left
        raise no_room("request", "no request arrived, or it is larger than --max-message-mb")
    return data


def _vet_here(message_name: str, take: Callable[[], bytes]) -> tuple[Vetted, bytearray]:
    vetted, study = vet(message_name, take)
    return vetted, bytearray(study)


def _vet_apart(message_name: str, take: Callable[[], bytes]) -> tuple[Vetted, bytearray]:
    command = [sys.executable, "-P", "-c", _MAIN, message_name]
    with (
        suppress(BrokenPipeError, EOFError, pickle.UnpicklingError),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
    ):
        assert process.stdin and isinstance(process.stdout, io.BufferedReader)
        process.stdin.write(take())
        process.stdin.close()
        vetted, size_bytes = pickle.load(process.stdout)
        if process.stdout.readinto(study := bytearray(size_bytes)) == size_bytes:
            return vetted, study
    raise no_room("request", "the gateway could not check this study, perhaps for want of memory")
