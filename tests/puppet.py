"""A stage that does as its study's name says, to try the worker runtime on what real stages seldom do.

`python -m tests.puppet STAGE URL DRAIN_SECONDS [Class.method]` runs a worker with it, which dies at that method.
"""

import asyncio
import ctypes
import os
import signal
import sys
import time
from pathlib import Path

from gridcarve.errors import Fault, InfeasibleError, InputError
from gridcarve.runtime.job import Service
from gridcarve.v1.sizing_pb2 import ScenarioOutcome


def solve(study, plan, progress, scatter):
    """The name is an order for the second stage and its argument. Each stage leaves a warning as its mark."""
    order, _, argument = study.name.partition(" ")
    if len(plan.warnings) == 1 and order in ORDERS:
        progress(str(os.getpid()))
        ORDERS[order](argument, plan, scatter)
    plan.warnings.append(f"stage {len(plan.warnings) + 1}")
    return plan


def wait_for(path, *_):
    while not Path(path).exists():
        time.sleep(0.02)


def block(*_):
    ctypes.PyDLL(None).sleep(3600)  # a native call that keeps the GIL


def throw(error):
    raise error


def violate(_argument, plan, _scatter):
    plan.allocation.violations.add(description="Bus 7 is under its voltage.")


def swell(megabytes, plan, _scatter):
    plan.sizing.scenarios.extend(ScenarioOutcome(scenario=number) for number in range(3))
    column = plan.sizing.operations.add().microgrids.add(load_mw=range(125_000))
    for _ in range(int(megabytes) - 1):
        plan.sizing.operations.add().microgrids.append(column)


def share(path, plan, scatter):
    """Scatters rounds of squares until the file exists."""
    while not Path(path).exists():
        plan.name = " ".join(answer.decode() for answer in scatter([b"%d" % number for number in range(8)]))
        assert plan.name == "0 1 4 9 16 25 36 49"


def shards(study, _plan):
    def square(request):
        Path(f"{study.name.partition(' ')[2]}.{os.getppid()}").touch()
        time.sleep(0.02)
        return b"%d" % int(request) ** 2

    return square


ORDERS = {
    "wait": wait_for,
    "block": block,
    "violate": violate,
    "swell": swell,
    "share": share,
    "raise": lambda *_: throw(ZeroDivisionError("a bug")),
    "abort": lambda *_: os.kill(os.getpid(), signal.SIGKILL),
    "invalid": lambda *_: throw(InputError(Fault("wind.buses", "no such bus"), Fault("mode", "not here"))),
    "infeasible": lambda *_: throw(InfeasibleError("MG1 is 2400 kWh short.")),
}
SERVICE = Service(solve, shards)


async def work(stage, url, drain_seconds, *deaths):
    from nats.aio.msg import Msg

    from gridcarve.runtime import blobs, connection, lifetime, logs, store, worker
    from gridcarve.v1.plan_pb2 import Stage

    for owner, method in (death.split(".") for death in deaths):
        owners = {"Blobs": blobs.Blobs, "Store": store.Store, "Msg": Msg, "Attempt": worker.Attempt}
        setattr(owners[owner], method, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    logs.log_as(stage)
    bus = connection.Bus(connection.NatsAccess(url))
    async with bus.closing():
        runtime = worker.Worker(bus, Stage.Value(f"STAGE_{stage.upper()}"), "tests.puppet", 3, float(drain_seconds))
        await runtime.serve(lifetime.stop_signal(), lambda: print("ready", flush=True))


if __name__ == "__main__":
    asyncio.run(work(*sys.argv[1:]))
