"""The calls of PlanningService."""

import time
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Any

import grpc

from gridcarve.errors import Fault, InputError
from gridcarve.gateway.admission import Admission
from gridcarve.gateway.catalog import Catalog
from gridcarve.gateway.intake import Intake
from gridcarve.gateway.refusals import RefusalError, no_such_run
from gridcarve.runtime import records
from gridcarve.runtime.callers import current_caller
from gridcarve.runtime.logs import current_run
from gridcarve.runtime.store import Store
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.service_pb2_grpc import PlanningServiceServicer
from gridcarve.v1.tasks_pb2 import StoredRun

# A watch that never falls silent outlasts proxies' idle limits, and lets its caller act meanwhile.
_REPEAT_SECONDS = 1.5
_MOST_REMARKS = 1000


class Planning(PlanningServiceServicer):
    def __init__(self, store: Store, intake: Intake, admission: Admission, catalog: Catalog) -> None:
        self._store, self._intake, self._admission, self._catalog = store, intake, admission, catalog

    async def SubmitRun(self, _unread: object, context: Any) -> api.SubmitRunResponse:
        async with self._intake.received("SubmitRunRequest", context) as arrival:
            return api.SubmitRunResponse(run=await self._admission.submit(arrival, current_caller.get().name))

    async def ValidateStudy(self, _unread: object, context: Any) -> api.ValidateStudyResponse:
        async with self._intake.received("ValidateStudyRequest", context) as arrival:
            faults, warnings = list(arrival.vetted.faults), arrival.vetted.warnings[:_MOST_REMARKS]
        if (more := len(faults) - _MOST_REMARKS) > 0:
            faults[_MOST_REMARKS:] = [Fault("study", f"{more} more faults are not shown")]
        return api.ValidateStudyResponse(
            faults=map(records.fault_message, faults), warnings=(warning[: records.MAX_LINE] for warning in warnings)
        )

    async def GetRun(self, request: api.GetRunRequest, context: Any) -> api.GetRunResponse:
        return api.GetRunResponse(run=(await self._own(request.run_id)).run)

    async def WatchRun(self, request: api.WatchRunRequest, context: Any) -> AsyncIterator[api.WatchRunResponse]:
        sent, sent_at = None, 0.0
        async with aclosing(self._store.watch(_checked(request.run_id))) as versions:
            async for record in versions:
                if (run := _found(record).run) != sent or time.monotonic() - sent_at > _REPEAT_SECONDS:
                    sent, sent_at = run, time.monotonic()
                    yield api.WatchRunResponse(run=run)
                if records.has_ended(run):
                    return

    async def ListRuns(self, request: api.ListRunsRequest, context: Any) -> api.ListRunsResponse:
        return await self._catalog.page(request, current_caller.get())

    async def CancelRun(self, request: api.CancelRunRequest, context: Any) -> api.CancelRunResponse:
        await self._own(request.run_id)
        return api.CancelRunResponse(run=_found(await self._store.cancel(request.run_id)).run)

    async def DeleteRun(self, request: api.DeleteRunRequest, context: Any) -> api.DeleteRunResponse:
        await self._own(request.run_id)
        _found(await self._store.delete(request.run_id))
        return api.DeleteRunResponse()

    async def GetPlan(self, request: api.GetPlanRequest, context: Any) -> api.GetPlanResponse:
        record = await self._planned(request.run_id)
        return api.GetPlanResponse(plan=Plan.FromString(await self._store.blobs.get(record.brief_plan)))

    async def DownloadPlan(
        self, request: api.DownloadPlanRequest, context: Any
    ) -> AsyncIterator[api.DownloadPlanResponse]:
        async for piece in self._store.blobs.pieces((await self._planned(request.run_id)).plan):
            yield api.DownloadPlanResponse(data=piece)

    async def DownloadStudy(
        self, request: api.DownloadStudyRequest, context: Any
    ) -> AsyncIterator[api.DownloadStudyResponse]:
        async for piece in self._store.blobs.pieces((await self._readable(request.run_id)).study):
            yield api.DownloadStudyResponse(data=piece)

    async def _own(self, run_id: str) -> StoredRun:
        return _found(await self._store.current(_checked(run_id)))

    async def _readable(self, run_id: str) -> StoredRun:
        record = await self._own(run_id)
        records.check_format(record)
        return record

    async def _planned(self, run_id: str) -> StoredRun:
        record = await self._readable(run_id)
        if not record.HasField("brief_plan"):
            state = records.state_name(record.run.state)
            raise RefusalError(grpc.StatusCode.FAILED_PRECONDITION, f"run {run_id} has no plan: it is {state}")
        return record


def _checked(run_id: str) -> str:
    """Nothing but an id of our own form may become part of a subject."""
    if not records.is_id(run_id):
        raise InputError.at("run_id", "must be the 24 hexadecimal digits of a run's id")
    current_run.set(run_id)
    return run_id


def _found(record: StoredRun | None) -> StoredRun:
    """Another caller's run is as good as none."""
    if record is None or not current_caller.get().may_see(record.run.caller):
        raise no_such_run(current_run.get())
    return record
