"""Coroutines and child processes that end when they should."""

import asyncio
import logging
import signal
import subprocess
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

log = logging.getLogger(__name__)
Result = TypeVar("Result")


async def race(*runners: Coroutine[Any, Any, Result]) -> Result:
    """The result of whichever ends first. The others are cancelled."""
    tasks = [asyncio.create_task(runner) for runner in runners]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # asyncio.wait_for, which nats-py uses, swallows a cancellation that coincides with its result.
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=0.2)
    return next(task for task in tasks if task in done).result()


async def keep_up(duty: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Runs a background duty until it returns. A fault in it is logged, and must not take the service down."""
    while True:
        task = asyncio.create_task(duty())
        try:
            await asyncio.wait([task])
        finally:
            task.cancel()
        try:
            return task.result()
        except (Exception, asyncio.CancelledError):
            log.exception("a background duty failed: starting it again")
        await asyncio.sleep(1)


def stop_signal() -> asyncio.Event:
    """An event that Ctrl-C and SIGTERM set."""
    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    return stopping


@contextmanager
def tethered_group() -> Iterator[int]:
    """A process group that is killed when the block is left, or this process dies in any way.

    Its leader does nothing but wait for the end of a pipe that only this process holds.
    """
    leader = ["/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0"]
    with subprocess.Popen(leader, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0) as process:
        yield process.pid
