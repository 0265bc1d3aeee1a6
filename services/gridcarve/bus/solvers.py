"""A worker's computing processes. They take turns, so that together they use one core."""

import asyncio
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from gridcarve.bus.job import LENGTH

TURN_SECONDS = 0.05
_MAX_SPARE = 2
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_MAIN = "import sys; from gridcarve.bus.job import main; main(*sys.argv[1:])"


class CrashError(Exception):
    """The stage raised something unforeseen, or its process died."""


class Solver:
    """One process that runs `job.main`."""

    def __init__(self, module: str, group: int) -> None:
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _MAIN, module, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                process_group=group,
            )
        self.on_progress: Callable[[str], None] = lambda _: None
        self.loaded = self.working = False

    async def load(self) -> None:
        if not self.loaded:
            await self._receive()
            self.loaded = True

    async def ask(self, kind: str, value: object) -> tuple[str, Any]:
        """Sends a message, and returns the next that is more than progress."""
        await self.load()
        self.working = True
        frame = pickle.dumps((kind, value))
        with suppress(ConnectionError):  # the read says why
            for part in (LENGTH.pack(len(frame)), frame):
                await asyncio.get_running_loop().sock_sendall(self._socket, part)
        del frame
        while (message := await self._receive())[0] == "progress":
            self.on_progress(message[1])
            await asyncio.sleep(0)  # a read that finds data waiting does not let the heartbeat in
        if message[0] == "crash":
            raise CrashError(message[1])
        self.working = message[0] != "result"
        return message

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self._socket.close()

    async def _receive(self) -> tuple[str, Any]:
        return pickle.loads(await self._read(*LENGTH.unpack(await self._read(LENGTH.size))))

    async def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        with suppress(ConnectionError):
            while rest and (count := await asyncio.get_running_loop().sock_recv_into(self._socket, rest)):
                rest = rest[count:]
        if rest:
            code = await asyncio.to_thread(self.process.wait)
            if code == -signal.SIGKILL:
                raise CrashError("its process was killed, perhaps for want of memory")
            raise CrashError(f"its process died: {signal.strsignal(-code) if code < 0 else f'exit status {code}'}")
        return data


class Solvers:
    def __init__(self, module: str, group: int) -> None:
        self._module, self._group = module, group
        self._spare = [Solver(module, group)]
        self._busy: deque[Solver] = deque()

    async def load(self) -> None:
        async with self.borrow() as solver:
            await solver.load()

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[Solver]:
        """Leaving the block in the middle of a job kills the process."""
        while self._spare and self._spare[-1].process.poll() is not None:
            self._spare.pop().kill()
        solver = self._spare.pop() if self._spare else Solver(self._module, self._group)
        self._busy.appendleft(solver)
        self._give_turn()
        try:
            yield solver
        finally:
            self._busy.remove(solver)
            self._give_turn()
            self._put_back(solver)

    async def take_turns(self) -> None:
        while True:
            await asyncio.sleep(TURN_SECONDS)
            if len(self._busy) > 1:
                self._busy.rotate()
                self._give_turn()

    def _give_turn(self) -> None:
        for place, solver in enumerate(self._busy):
            solver.process.send_signal(signal.SIGSTOP if place else signal.SIGCONT)

    def _put_back(self, solver: Solver) -> None:
        if solver.loaded and not solver.working and len(self._spare) < _MAX_SPARE:
            solver.process.send_signal(signal.SIGCONT)
            self._spare.append(solver)
            return
        solver.kill()
        if not self._spare and not self._busy:
            self._spare.append(Solver(self._module, self._group))
