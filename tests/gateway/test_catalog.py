import shutil
from collections import namedtuple

import pytest

from gridcarve.gateway.admission import Admission, Quotas
from gridcarve.gateway.catalog import Catalog
from gridcarve.gateway.intake import Arrival
from gridcarve.gateway.refusals import RefusalError
from gridcarve.gateway.vetting import vet
from gridcarve.runtime import records
from gridcarve.runtime.blobs import new_name
from gridcarve.runtime.callers import UNNAMED
from gridcarve.runtime.streams import TASKS
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION
from gridcarve.v1.service_pb2 import ListRunsRequest, SubmitRunRequest
from tests.stack import Services, tiny_study

REQUEST = SubmitRunRequest(until=STAGE_ALLOCATION)


@pytest.fixture
def with_store(tmp_path):
    with Services(tmp_path) as services:
        yield services.with_store


async def half_submitted(store, recorded=True):
    """What a gateway leaves when it dies before it has queued a run's first task, or before it has recorded it."""
    run_id = records.new_id("")
    blob = await store.blobs.put(new_name(run_id), b"study")
    if recorded:
        await store.create(records.new_record(run_id, REQUEST, blob))
    return run_id


def test_a_run_without_a_task_gets_exactly_one(with_store):
    async def check(store):
        await half_submitted(store)
        for _ in range(2):
            await Catalog(store).requeue()
        assert (await store.bus.js.stream_info(TASKS)).state.messages == 1

    with_store(check)


def test_data_without_a_record_is_removed_at_the_second_sight(with_store):
    async def check(store):
        catalog = Catalog(store)
        kept, slow, orphan = [await half_submitted(store, recorded) for recorded in (True, False, False)]
        suspects = await catalog.remove_orphans(set())
        assert suspects == {slow, orphan}
        await store.create(records.new_record(slow, REQUEST, None))
        await catalog.remove_orphans(suspects)
        assert {name[:24] for name in await store.blobs.names()} == {kept, slow}

    with_store(check)


def test_retention_deletes_only_runs_that_ended_long_enough_ago(with_store):
    async def check(store):
        catalog = Catalog(store)
        unfinished, recent, old = [await half_submitted(store) for _ in range(3)]
        for run_id in (recent, old):
            await store.cancel(run_id)
        await store.update(old, lambda record: record.run.end_time.FromSeconds(1))
        await catalog.expire(float("inf"))
        assert len((await catalog.page(ListRunsRequest(), UNNAMED)).runs) == 3
        await catalog.expire(86400)
        assert [run.id for run in (await catalog.page(ListRunsRequest(), UNNAMED)).runs] == [recent, unfinished]
        assert not await store.blobs.names(old)

    with_store(check)


def test_runs_are_refused_while_the_disk_still_has_room_for_those_accepted(with_store, tmp_path, monkeypatch):
    async def check(store):
        admission = Admission(store, Quotas(1 << 20, 10, store_folder=tmp_path))
        usage = namedtuple("usage", "total free")
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(100e9, 3e9))
        arrival = Arrival(REQUEST, *vet("SubmitRunRequest", SubmitRunRequest(study=tiny_study()).SerializeToString))
        await admission.submit(arrival, "")
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(100e9, 1e9))
        with pytest.raises(RefusalError, match="disk is nearly full"):
            await admission.submit(arrival, "")

    with_store(check)
