import random
from functools import partial

from gridcarve.runtime import records
from gridcarve.runtime.blobs import new_name
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION
from gridcarve.v1.service_pb2 import SubmitRunRequest
from tests.stack import Services


def test_a_crash_of_nats_loses_no_change_and_brings_back_no_deleted_run(tmp_path):
    rng, kept = random.Random(0), {}

    async def change_some(store):
        for _ in range(4):
            run_id = records.new_id("")
            name = new_name(run_id)
            for _ in range(2):  # as when the answer to the first try was lost
                blob = await store.blobs.put(name, b"study")
            await store.create(records.new_record(run_id, SubmitRunRequest(until=STAGE_ALLOCATION), blob))
            kept[run_id] = await store.update(run_id, partial(records.begin, attempt="a", worker="host:1"))
        for run_id in rng.sample(list(kept), 2):
            await store.delete(run_id)
            del kept[run_id]
        run_id = rng.choice(list(kept))
        kept[run_id] = await store.cancel(run_id)

    async def contents(store):
        stored = {record.run.id: record async for record, _ in store.written_after(0)}
        return stored, {name[:24] for name in await store.blobs.names()}

    with Services(tmp_path) as services:
        for _ in range(3):
            services.with_store(change_some)
            services.nats["nats0"].restart()
            assert services.with_store(contents) == (kept, set(kept))
