"""A bound on the bytes of studies that a gateway holds at once."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager


class Budget:
    """Of those that wait, each goes on as soon as it fits, so that small ones pass large ones."""

    def __init__(self, size_bytes: int) -> None:
        self._free_bytes = size_bytes
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def holding(self, size_bytes: int) -> AsyncIterator[Callable[[int], None]]:
        """Gives a function by which to hold fewer, once the true size is known."""
        while size_bytes > self._free_bytes:
            await self._freed.wait()
        self._free_bytes -= size_bytes

        def shrink_to(fewer_bytes: int) -> None:
            nonlocal size_bytes
            self._free_bytes += size_bytes - fewer_bytes
            size_bytes = fewer_bytes
            self._freed.set()
            self._freed.clear()

        try:
            yield shrink_to
        finally:
            shrink_to(0)
