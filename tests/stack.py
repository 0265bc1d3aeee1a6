"""Real NATS servers and service processes on loopback, for the tests and benchmarks."""

import asyncio
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, contextmanager, suppress
from itertools import permutations
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from gridcarve.client import Client
from gridcarve.runtime.connection import Bus, NatsAccess
from gridcarve.runtime.embedded import find_server
from gridcarve.runtime.lifetime import tethered_group
from gridcarve.runtime.store import Store
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year
from tests.proxy import Proxy

ROOT = Path(__file__).resolve().parents[1]
STAGES = ("clustering", "sizing", "allocation")
GRIDCARVE = (sys.executable, "-m", "gridcarve")


def tiny_study(name="tiny", seed=0, steps=24, **keys):
    study = Study(name=name, feeder=random_feeder(6, seed, drop_pu=0.02), years=[random_year(steps, seed)], **keys)
    study.clustering.microgrids = study.clustering.microgrids or 2
    return study


def large_study(size_mb):
    """Valid, with years of five-minute steps, most of them test years."""
    study, year = tiny_study("large", steps=105_120), random_year(105_120)
    study.years[0].step_minutes = year.step_minutes = 5
    study.test_years.extend([year] * (int(size_mb * 2**20 / year.ByteSize()) - 1))
    for number, own in enumerate(study.test_years):
        own.name = str(number)
    return study


def untimed(plan):
    """The plan without the one thing that differs between two runs of a study."""
    for part in ("sizing", "allocation"):
        if plan.HasField(part):
            getattr(plan, part).solve_seconds = 0
    return plan


def memory_mb(pid, measure="VmHWM"):
    """Of a process and of those that it has started, added up: by default their peaks. Linux only."""
    statuses = ""
    for own in family(pid):
        with suppress(OSError):
            statuses += Path(f"/proc/{own}/status").read_text()
    return sum(map(int, re.findall(rf"{measure}:\s+(\d+) kB", statuses))) * 1024 / 1e6


def eventually(condition, seconds=300):
    """The condition's first true value. The limit is only there so that a failure ends."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return value


@contextmanager
def held_ports(count):
    """Free ports, which nothing else can take until the block ends."""
    with ExitStack() as sockets:
        yield [sockets.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def free_ports(count):
    with held_ports(count) as ports:
        return ports


def process_state(pid):
    """As `ps` has it: R, S, T for stopped, and nothing once it has ended."""
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()[:1]
    return state.replace("Z", "")


def family(pid):
    """The command line of a process and of each of its descendants, by pid."""
    listing = subprocess.run(["ps", "-A", "-ww", "-o", "pid=,ppid=,args="], capture_output=True, text=True).stdout
    rows = [line.split(None, 2) for line in listing.splitlines()]

    def below(parent):
        return [row for child in rows if child[1] == parent for row in (child, *below(child[0]))]

    return {int(row[0]): row[2] for row in rows if row[0] == str(pid)} | {
        int(row[0]): row[2] for row in below(str(pid))
    }


def http_get(url, context=None, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""


def metric(address, name, **labels):
    families = text_string_to_metric_families(http_get(f"http://{address}/metrics")[1])
    (value,) = (s.value for f in families for s in f.samples if s.name == f"gridcarve_{name}" and s.labels == labels)
    return value


def outcome(client, run):
    return list(client.watch(run.id))[-1]


class Process:
    """A child whose output goes to a log. `wait_ready` gives the addresses on its `ready` line."""

    def __init__(self, command, log, group):
        self.command, self.log, self._group = [str(word) for word in command], log, group
        self.start()

    def start(self):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GRIDCARVE_")}
        with self.log.open("a") as log:
            self.popen = subprocess.Popen(
                self.command,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=environment | {"PYTHONPATH": str(ROOT)},
                process_group=self._group,
            )

    def wait_ready(self):
        word, *pairs = self.popen.stdout.readline().split() or [""]
        assert word == "ready", self.log.read_text()
        self.addresses = dict(pair.split("=") for pair in pairs)
        return self

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        self.popen.stdout.close()
        return self.popen.wait(60)

    def explain(self, _kind, error, _traceback):
        """A failure gets the last words of each process that has ended."""
        if error and self.popen.poll() is not None:
            error.add_note(f"{self.log.name} ended with {self.popen.returncode}:\n{self.log.read_text()[-1500:]}")

    def restart(self, number=signal.SIGKILL):
        self.stop(number)
        self.start()
        return self


class Processes(ExitStack):
    """Whatever is started here is killed on leaving."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self._count = folder, 0
        self._group = self.enter_context(tethered_group())

    def start(self, name, *command):
        self._count += 1
        process = Process(command, self.folder / f"{name}-{self._count}.log", self._group)
        self.callback(process.stop, signal.SIGKILL)
        self.push(process.explain)
        return process

    def connect(self, process, **options):
        return self.enter_context(Client(process.addresses["grpc"], **options))

    def with_store(self, action):
        async def act():
            bus = Bus(self.access)
            async with bus.closing():
                await bus.connect("test")
                return await action(Store(bus))

        return asyncio.run(act())


class Up(Processes):
    """`gridcarve up`."""

    def __init__(self, folder, *flags):
        super().__init__(folder)
        self.data = folder / "data"
        self.process = self.start("up", *GRIDCARVE, "up", "--data", self.data, "--port=0", "--metrics-port=0", *flags)
        self.client = self.connect(self.process.wait_ready())

    @property
    def access(self):
        return NatsAccess(self.description()["nats"], token_file=self.data / "nats.token")

    def description(self):
        return json.loads((self.data / "ready.json").read_text())

    def pids(self):
        return {name: process["pid"] for name, process in self.description()["processes"].items()}

    def kill(self, name):
        """Returns once its successor is ready."""
        pid = self.pids()[name]
        os.kill(pid, signal.SIGKILL)
        eventually(lambda: self.pids()[name] != pid)


class Services(Processes):
    """One NATS server or a cluster, to which services are added one by one."""

    def __init__(self, folder, nodes=1, **config):
        super().__init__(folder)
        with held_ports(2 * nodes + 1) as self.ports:
            *ports, closed_port = self.ports
            # Each route passes a proxy. The address that a node gives out leads nowhere, so there is no way round.
            pairs = permutations(range(nodes), 2)
            self.routes = {(near, far): self.enter_context(Proxy(ports[nodes + far])) for near, far in pairs}
        self.url = ",".join(f"nats://127.0.0.1:{port}" for port in ports[:nodes])
        self.access = NatsAccess(self.url)
        self.nats = {}
        for node in range(nodes):
            name = f"nats{node}"
            jetstream = {"store_dir": str(folder / name), "sync_interval": "always", **config.get("jetstream", {})}
            settings = config | {"server_name": name, "listen": f"127.0.0.1:{ports[node]}", "jetstream": jetstream}
            if nodes > 1:
                settings["cluster"] = {
                    "name": "test",
                    "listen": f"127.0.0.1:{ports[nodes + node]}",
                    "advertise": f"127.0.0.1:{closed_port}",
                    "routes": [f"nats://127.0.0.1:{own.port}" for ends, own in self.routes.items() if ends[0] == node],
                }
            (folder / f"{name}.conf").write_text(json.dumps(settings, indent=1))
            self.nats[name] = self.start(name, find_server(), "--config", folder / f"{name}.conf")

    def serve(self, service, *flags):
        ports = [f"--port={free_ports(1)[0]}", "--metrics-port=0"]
        return self.start(service, *GRIDCARVE, "serve", service, f"--nats-url={self.url}", *ports, *flags)

    def puppet(self, stage, *deaths, drain_seconds=0):
        """A real worker with the stage of tests/puppet.py."""
        return self.start(stage, sys.executable, "-m", "tests.puppet", stage, self.url, drain_seconds, *deaths)


class Puppets(Services):
    """A gateway with its client, and a puppet worker for each of these stages."""

    def __init__(self, folder, *gateway_flags, stages=STAGES, **config):
        super().__init__(folder, **config)
        self.gateway = self.serve("gateway", *gateway_flags)
        self.workers = {stage: self.puppet(stage) for stage in stages}
        for process in (self.gateway, *self.workers.values()):
            process.wait_ready()
        self.client = self.connect(self.gateway)

    def computing(self, name):
        """Submits a study, and gives its run and the pid of the process once its order is being carried out."""
        run = self.client.submit(tiny_study(name))
        return run, int(eventually(lambda: self.client.get(run.id).activity))

    def blobs(self, run):
        return self.with_store(lambda store: store.blobs.names(run.id))

    def metric(self, name, **labels):
        return metric(self.gateway.addresses["metrics"], name, **labels)
