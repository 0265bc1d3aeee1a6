"""Runs real studies through real processes while killing them, and checks that no run is lost, doubled or changed."""

import asyncio
import random
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from gridcarve import pipeline
from gridcarve.runtime.connection import NatsAccess
from gridcarve.runtime.streams import DATA, RUNS, TASKS
from gridcarve.v1.study_pb2 import MODE_COOPERATIVE, MODE_GRID, MODE_ISLANDED
from tests.stack import STAGES, Services, Up, eventually, outcome, tiny_study, untimed

NODE_FAULTS = ("killed", "frozen", "cut off")


class Tally(NamedTuple):
    kills: Counter
    redone_attempts: int
    seconds: float


def under_fire(client, with_store, runs, kills, count, seed):
    """`kills` yields functions that each kill something and name it. Each goes off just after a batch of submits."""
    modes = (MODE_COOPERATIVE, MODE_GRID, MODE_ISLANDED)
    studies = [tiny_study(f"study {number}", number, mode=modes[number % 3]) for number in range(min(runs, 6))]
    undisturbed = [untimed(pipeline.plan(study)) for study in studies]
    rng, killed, started = random.Random(seed), Counter(), time.monotonic()

    def see_through(number):
        return outcome(client, client.submit(studies[number % len(studies)], request_id=f"request {number}"))

    with ThreadPoolExecutor(32) as pool:
        endings = []
        for position, kill in enumerate(kills, 1):
            while len(endings) < runs * position // count:
                endings.append(pool.submit(see_through, len(endings)))
            time.sleep(rng.uniform(0, 0.5))
            killed[kill()] += 1
        ended = [ending.result() for ending in endings]
    seconds = time.monotonic() - started

    assert list(client.runs()) == sorted(ended, key=lambda run: run.create_time.ToNanoseconds(), reverse=True)
    for number, run in enumerate(ended):
        assert untimed(client.get_plan(run.id)) == undisturbed[number % len(studies)], run
        assert [part.stage for part in run.stages] == [1, 2, 3]
    eventually(lambda: with_store(lambda store: store.bus.js.stream_info(TASKS)).state.messages == 0)
    return Tally(killed, sum(part.failures for run in ended for part in run.stages), seconds)


def kill_processes(folder, runs, kills, seed):
    """`gridcarve up`, with the kills spread evenly over its workers, gateway and NATS."""
    with Up(folder, "--sizing-workers=2") as up:
        names = list(up.pids())
        victims = [names[number % len(names)] for number in range(kills)]
        random.Random(seed).shuffle(victims)
        shots = [lambda name=name: up.kill(name) or name.partition("-")[0] for name in victims]
        return under_fire(up.client, up.with_store, runs, shots, kills, seed)


def fail_leaders(folder, runs, count, seed, how):
    """Three NATS nodes. Each fault takes a stream's leader, which stays away until the next, or for good."""
    with Cluster(folder) as cluster:
        return under_fire(cluster.client, cluster.with_store, runs, cluster.leaders(count, how), count, seed)


class Cluster(Services):
    """With all the services. A node can be killed, frozen, or cut off from the others but not from its clients."""

    _STREAMS = (RUNS, TASKS, DATA)

    def __init__(self, folder):
        super().__init__(folder, nodes=3)
        gateway, *workers = [self.serve(name) for name in ("gateway", *STAGES)]
        for process in (gateway, *workers):
            process.wait_ready()
        self.client = self.connect(gateway)

    def leaders(self, count, how):
        """Functions that each fail one, once the cluster is whole again."""
        node = None
        for number in range(count):
            if node:
                eventually(lambda node=node: all(self._state(own).leader not in (None, node) for own in self._STREAMS))
                self._mend(node, how)
            eventually(lambda: all(map(self._is_in_step, self._STREAMS)))
            node = self._state(self._STREAMS[number % 3]).leader
            yield partial(self._fail, node, how)

    def through_a_cut_off_leader(self, action, seconds):
        """Acts on the store by way of the runs' leader alone, so long after it last heard the others."""

        async def act(store):
            self._fail(node, "cut off")
            await asyncio.sleep(seconds)
            return await action(store)

        node = self._state(RUNS).leader
        self.access = NatsAccess(self._urls()[node])
        return self.with_store(act)

    def _state(self, stream):
        return self.with_store(lambda store: store.bus.patiently(lambda: store.bus.js.stream_info(stream))).cluster

    def _is_in_step(self, stream):
        state = self._state(stream)
        return state.leader and sum(bool(peer.current and not peer.offline) for peer in state.replicas or ()) == 2

    def _routes_of(self, node):
        return [proxy for ends, proxy in self.routes.items() if list(self.nats).index(node) in ends]

    def _fail(self, node, how):
        self.access = NatsAccess(",".join(url for name, url in self._urls().items() if name != node))
        if how == "killed":
            self.nats[node].stop(signal.SIGKILL)
        elif how == "frozen":
            self.nats[node].popen.send_signal(signal.SIGSTOP)
        else:
            for proxy in self._routes_of(node):
                proxy.flowing.clear()
        return f"leader {how}"

    def _mend(self, node, how):
        if how == "killed":
            self.nats[node].start()
        self.nats[node].popen.send_signal(signal.SIGCONT)
        for proxy in self._routes_of(node):
            proxy.flowing.set()

    def _urls(self):
        return dict(zip(self.nats, self.url.split(","), strict=True))
