"""Studies and plans in JetStream, in pieces under its payload limit.

nats-py's object store files pieces under random subjects, so those of a writer that died could never be
traced to their run and deleted. Its reads also hang when the server restarts.
"""

import hashlib
import io
import secrets
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from nats.js.errors import NotFoundError

from gridcarve.runtime.connection import Bus
from gridcarve.runtime.streams import DATA
from gridcarve.v1.tasks_pb2 import Blob

PIECE_BYTES = 512 * 1024
_PREFIX = "gridcarve.data."
_DIRECT_SECONDS, _DISTRUST_SECONDS = 1, 120


class DataLostError(Exception):
    """A blob has been deleted or damaged."""


def new_name(run_id: str) -> str:
    """Each writer takes a name of its own, so that two attempts at one stage never mix their pieces."""
    return f"{run_id}.{secrets.token_hex(4)}"


class Blobs:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._direct_from = 0.0

    async def put(self, name: str, data: bytes | bytearray) -> Blob:
        digest, starts = hashlib.sha256(), range(0, len(data), PIECE_BYTES)
        for number, start in enumerate(starts):
            piece = bytes(data[start : start + PIECE_BYTES])
            digest.update(piece)
            await self._bus.js.publish(f"{_PREFIX}{name}.{number}", piece)
        return Blob(name=name, pieces=len(starts), sha256=digest.digest())

    async def pieces(self, blob: Blob) -> AsyncIterator[bytes]:
        digest = hashlib.sha256()
        for number in range(blob.pieces):
            piece = await self._piece(f"{_PREFIX}{blob.name}.{number}")
            digest.update(piece)
            yield piece
        if blob.pieces and digest.digest() != blob.sha256:
            raise DataLostError("the run's stored data does not match its checksum")

    async def get(self, blob: Blob) -> bytes:
        whole = io.BytesIO()
        async for piece in self.pieces(blob):
            whole.write(piece)
        return whole.getvalue()

    async def names(self, run_id: str = "*") -> set[str]:
        """Of every blob that has been begun."""
        subjects = await self._bus.subjects(DATA, f"{_PREFIX}{run_id}.*.0")
        return {subject.removeprefix(_PREFIX).removesuffix(".0") for subject in subjects}

    async def remove(self, name: str) -> None:
        """A blob by its name, or all of a run's by its id."""
        await self._bus.js.purge_stream(DATA, subject=f"{_PREFIX}{name}.>")

    async def stored_bytes(self) -> int:
        return (await self._bus.js.stream_info(DATA)).state.bytes

    async def _piece(self, subject: str) -> bytes:
        """A direct read is quick, but may reach a replica that lags or is frozen. Then the leader is asked."""
        if time.monotonic() > self._direct_from:
            try:
                with suppress(NotFoundError):
                    js = self._bus.nats.jetstream(timeout=_DIRECT_SECONDS)
                    return (await js.get_last_msg(DATA, subject, direct=True)).data or b""
            except TimeoutError:
                self._direct_from = time.monotonic() + _DISTRUST_SECONDS
        if found := await self._bus.read(DATA, subject):
            return found[0]
        raise DataLostError("part of the run's stored data is missing")
