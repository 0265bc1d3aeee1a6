"""A typed client of a gridcarve gateway."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc
from google.rpc.error_details_pb2 import BadRequest
from grpc_status import rpc_status

from gridcarve.errors import Fault, InfeasibleError, InputError
from gridcarve.runtime.records import SIZE_HEADER, has_ended, has_labels, is_overdue, stage_name, state_name
from gridcarve.security import is_loopback, read_credential
from gridcarve.stage import Progress, quiet
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import Plan, Stage
from gridcarve.v1.service_pb2_grpc import PlanningServiceStub
from gridcarve.v1.study_pb2 import Study

__all__ = ["Client", "ServiceError"]

_Result = TypeVar("_Result")
_CALL_SECONDS = 600
_FIRST_CONTACT_SECONDS = 3
_LONGEST_DURATION_SECONDS = 1e11
_STAGES = {stage_name(stage): stage for stage in Stage.values() if stage}
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.use_local_subchannel_pool", 1),
)


class ServiceError(OSError):
    """The gateway cannot be reached or refuses a call, or a run failed or was cancelled."""

    def __init__(self, message: str, code: grpc.StatusCode | None = None) -> None:
        super().__init__(message)
        self.code = code


class Client:
    """Calls the gateway at HOST:PORT, and rides out its restarts for up to `retry_seconds`.

    TLS is used beyond loopback unless `insecure` is set, and wherever a certificate is named.
    """

    def __init__(
        self,
        address: str,
        *,
        token: str | None = None,
        server_ca: str | Path | None = None,
        client_cert: str | Path | None = None,
        client_key: str | Path | None = None,
        insecure: bool = False,
        retry_seconds: float = 120,
    ) -> None:
        host, _, port = address.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 65536) or "/" in host:
            raise InputError.at("server", f"{address!r} is not HOST:PORT")
        if bool(client_cert) != bool(client_key):
            raise InputError.at("client certificate", "needs its key, and the key its certificate")
        options = (*_CHANNEL_OPTIONS, ("grpc.enable_http_proxy", int(not is_loopback(host))))
        if server_ca or client_cert or not (insecure or is_loopback(host)):
            pems = (read_credential(Path(path)) if path else None for path in (server_ca, client_key, client_cert))
            self._channel = grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), options)
        else:
            self._channel = grpc.insecure_channel(address, options)
        self._stub = PlanningServiceStub(self._channel)
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._address, self._retry_seconds, self._reached = address, retry_seconds, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._channel.close()

    def plan(
        self,
        study: Study,
        *,
        until: str | None = None,
        progress: Progress = quiet,
        labels: Mapping[str, str] | None = None,
        time_limit_seconds: float | None = None,
    ) -> Plan:
        """As `gridcarve.plan`, but on the services. Ctrl-C, or a `progress` that raises, cancels the run."""
        run_id = self.submit(study, until=until, labels=labels, time_limit_seconds=time_limit_seconds).id
        try:
            progress(f"run {run_id}")
            for run in self._follow(run_id):
                if not has_ended(run):
                    progress(f"{stage_name(run.stages[-1].stage)}: {run.activity or state_name(run.state)}")
        except ServiceError as error:
            raise ServiceError(f"{error} (the run's id is {run_id})", error.code) from None
        except BaseException:
            with suppress(grpc.RpcError):
                self._stub.CancelRun(api.CancelRunRequest(run_id=run_id), timeout=5, metadata=self._metadata)
            raise
        return self.get_plan(run_id)

    def submit(
        self,
        study: Study,
        *,
        until: str | None = None,
        request_id: str | None = None,
        labels: Mapping[str, str] | None = None,
        time_limit_seconds: float | None = None,
    ) -> api.Run:
        """Returns once the run is on the server's disk. A repeated `request_id` gives the same run."""
        request = api.SubmitRunRequest(
            study=study, until=_last_stage(until), request_id=request_id or str(uuid.uuid4()), labels=labels
        )
        if time_limit_seconds is not None:
            if not abs(time_limit_seconds) < _LONGEST_DURATION_SECONDS:
                raise InputError.at("time_limit_seconds", "must be a finite time. Leave it out for no limit.")
            request.time_limit.FromNanoseconds(round(time_limit_seconds * 1e9))
        try:
            run = self._send_study(self._stub.SubmitRun, request).run
        except InputError as error:
            from gridcarve.study.validation import validate

            validate(study)  # names every fault, where a gRPC status has room for a few dozen
            if any("has no field number" in fault.message for fault in error.faults):
                raise self._too_old(f"what this study has in {error.faults[0].place}") from None
            raise
        if not has_labels(run.labels, request.labels) or request.HasField("time_limit") != run.HasField("deadline"):
            self.cancel(run.id)
            raise self._too_old("labels and time limits")
        return run

    def validate(self, study: Study, *, until: str | None = None) -> list[str]:
        """Has the gateway check a study without running it. Raises InputError, or gives its warnings."""
        request = api.ValidateStudyRequest(study=study, until=_last_stage(until))
        response = self._send_study(self._stub.ValidateStudy, request)
        if response.faults:
            raise InputError(*(Fault(fault.field, fault.description) for fault in response.faults))
        return list(response.warnings)

    def get(self, run_id: str) -> api.Run:
        return self._call(self._stub.GetRun, api.GetRunRequest(run_id=run_id)).run

    def watch(self, run_id: str) -> Iterator[api.Run]:
        """The run as it stands and as it changes, until it has ended."""
        last = None
        for run in self._follow(run_id):
            if run != last:
                yield (last := run)

    def runs(
        self, state: api.RunState.ValueType = api.RUN_STATE_UNSPECIFIED, *, labels: Mapping[str, str] | None = None
    ) -> Iterator[api.Run]:
        """Newest first."""
        request = api.ListRunsRequest(state=state, labels=labels)
        while True:
            page = self._call(self._stub.ListRuns, request)
            yield from (run for run in page.runs if has_labels(run.labels, request.labels))  # 1.0.0 sends all
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def cancel(self, run_id: str) -> api.Run:
        return self._call(self._stub.CancelRun, api.CancelRunRequest(run_id=run_id)).run

    def delete(self, run_id: str) -> None:
        self.get(run_id)
        try:
            self._call(self._stub.DeleteRun, api.DeleteRunRequest(run_id=run_id))
        except ServiceError as error:
            if error.code != grpc.StatusCode.NOT_FOUND:  # else an earlier try did it, and its answer was lost
                raise

    def get_plan(self, run_id: str, *, operations: bool = True) -> Plan:
        """The plan of a run that has ended. One without a plan raises what a local run would have."""
        raise_for_outcome(self.get(run_id))
        if not operations:
            return self._call(self._stub.GetPlan, api.GetPlanRequest(run_id=run_id)).plan
        return Plan.FromString(self._download(self._stub.DownloadPlan, api.DownloadPlanRequest(run_id=run_id)))

    def get_study(self, run_id: str) -> Study:
        return Study.FromString(self._download(self._stub.DownloadStudy, api.DownloadStudyRequest(run_id=run_id)))

    def _follow(self, run_id: str) -> Iterator[api.Run]:
        """As `watch`, with the repeats that the gateway sends every few seconds."""
        failing_since = None
        while True:
            responses = self._stub.WatchRun(api.WatchRunRequest(run_id=run_id), metadata=self._metadata)
            try:
                for response in responses:
                    self._reached, failing_since = True, None
                    yield response.run
                return
            except grpc.RpcError as error:
                self._pause_or_raise(error, failing_since := failing_since or time.monotonic())
            finally:
                responses.cancel()

    def _call(self, method: Any, request: object) -> Any:
        return self._retry(lambda: method(request, timeout=_CALL_SECONDS, metadata=self._metadata))

    def _send_study(self, method: Any, request: api.SubmitRunRequest | api.ValidateStudyRequest) -> Any:
        metadata = (*self._metadata, (SIZE_HEADER, str(request.ByteSize())))
        return self._retry(lambda: method(request, timeout=_CALL_SECONDS, metadata=metadata))

    def _download(self, method: Any, request: object) -> bytes:
        return self._retry(lambda: b"".join(piece.data for piece in method(request, metadata=self._metadata)))

    def _retry(self, call: Callable[[], _Result]) -> _Result:
        failing_since = None
        while True:
            try:
                result = call()
            except grpc.RpcError as error:
                self._pause_or_raise(error, failing_since := failing_since or time.monotonic())
            else:
                self._reached = True
                return result

    def _too_old(self, what: str) -> ServiceError:
        return ServiceError(
            f"the gateway at {self._address} is too old for {what}: upgrade it", grpc.StatusCode.UNIMPLEMENTED
        )

    def _pause_or_raise(self, error: Any, failing_since: float) -> None:
        code, status = error.code(), rpc_status.from_call(error)
        self._reached |= status is not None
        # A gateway that stops cancels its calls.
        if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
            patience = self._retry_seconds if self._reached else min(self._retry_seconds, _FIRST_CONTACT_SECONDS)
            if time.monotonic() - failing_since < patience:
                time.sleep(0.25)
                return
            if status is None:
                advice = "check the address and any TLS settings, or start one with `gridcarve up`"
                raise ServiceError(f"no gateway answers at {self._address}: {advice} ({error.details()})", code)
        if code == grpc.StatusCode.UNIMPLEMENTED:
            raise self._too_old("this call")
        if faults := _faults(status.details if status else ()):
            raise InputError(*faults) from None
        if code == grpc.StatusCode.RESOURCE_EXHAUSTED and status is None:
            raise InputError.at("study", f"is larger than the gateway's --max-message-mb: {error.details()}") from None
        raise ServiceError(f"{self._address}: {error.details()}", code) from None


def raise_for_outcome(run: api.Run) -> None:
    if run.state == api.RUN_STATE_INVALID:
        raise InputError(*(Fault(fault.field, fault.description) for fault in run.faults))
    if run.state == api.RUN_STATE_INFEASIBLE:
        raise InfeasibleError(run.reason)
    if run.state == api.RUN_STATE_FAILED:
        raise ServiceError(f"run {run.id} failed: {run.reason}")
    if run.state == api.RUN_STATE_CANCELLED and is_overdue(run):
        raise ServiceError(f"run {run.id} was cancelled: {run.reason}", grpc.StatusCode.DEADLINE_EXCEEDED)
    if run.state == api.RUN_STATE_CANCELLED:
        raise ServiceError(f"run {run.id} was cancelled")


def _last_stage(until: str | None) -> Stage.ValueType:
    if until is not None and until not in _STAGES:
        raise InputError.at("until", f"must be one of {', '.join(_STAGES)}")
    return _STAGES[until or "allocation"]


def _faults(details: Iterable[Any]) -> list[Fault]:
    request = BadRequest()
    for detail in details:
        detail.Unpack(request)
    return [Fault(violation.field, violation.description) for violation in request.field_violations]
