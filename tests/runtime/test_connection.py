import asyncio
import signal
from contextlib import suppress

import grpc
import pytest

from gridcarve.client import ServiceError
from gridcarve.runtime.connection import OUTAGES, Bus, NatsAccess
from gridcarve.runtime.streams import DATA, EVENTS, METRICS
from tests.proxy import Proxy
from tests.stack import Puppets, Services, eventually, tiny_study


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_a_watch_says_that_nats_is_away_and_the_client_gives_up(tmp_path, number):
    with Puppets(tmp_path, stages=()) as stack:
        calls = []

        def take_nats_away(activity):
            calls.append(activity)
            if len(calls) == 2:
                stack.nats["nats0"].popen.send_signal(number)

        with pytest.raises(ServiceError, match=r"does not answer.*the run's id is") as raised:
            stack.connect(stack.gateway, retry_seconds=1).plan(tiny_study(), progress=take_nats_away)
        assert raised.value.code == grpc.StatusCode.UNAVAILABLE


@pytest.mark.slow
def test_a_link_that_is_cut_just_after_each_message_cancels_no_pull(tmp_path):
    cuts = 300

    async def pull_through(proxy, store):
        for _ in range(2 * cuts):
            await store.bus.js.publish("gridcarve.event", b"the cut")
        bus = Bus(NatsAccess(f"nats://127.0.0.1:{proxy.port}"))
        async with bus.closing():
            await bus.connect("test")
            bus.nats.options["reconnect_time_wait"], proxy.cut_after = 0, b"the cut"
            received = 0
            while proxy.links_made <= cuts:
                with suppress(*OUTAGES):
                    received += bool(await asyncio.wait_for(bus.pull(EVENTS, METRICS, wait_seconds=1), 0.05))
                await asyncio.sleep(0)
            return received

    with Services(tmp_path) as services, Proxy(services.ports[0]) as proxy:
        assert services.with_store(lambda store: pull_through(proxy, store)) > 0


@pytest.mark.slow
def test_a_gateway_whose_link_keeps_being_cut_restarts_no_duty(tmp_path):
    with Services(tmp_path) as services, Proxy(services.ports[0]) as proxy:
        gateway = services.serve("gateway", f"--nats-url=nats://127.0.0.1:{proxy.port}").wait_ready()
        proxy.cut_after = b"$JS.ACK."

        async def send_events(store):
            for _ in range(40):
                await store.bus.js.publish("gridcarve.event", b"")

        services.with_store(send_events)
        eventually(lambda: proxy.links_made > 10)
        proxy.cut_after = None
        assert services.connect(gateway).submit(tiny_study()).id
        assert '"level": "error"' not in gateway.log.read_text()


def test_all_pages_of_subjects_are_read(tmp_path):
    count = 100_500

    async def names(store):
        for number in range(count):
            await store.bus.nats.publish(f"gridcarve.data.{number}.a.0")
        while (await store.bus.js.stream_info(DATA)).state.messages < count:
            await asyncio.sleep(0.05)
        return await store.bus.patiently(store.blobs.names)

    with Services(tmp_path, jetstream={"sync_interval": "2m"}) as services:
        assert len(services.with_store(names)) == count
