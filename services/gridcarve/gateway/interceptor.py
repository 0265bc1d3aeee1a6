"""What surrounds every call: who makes it, parsing its request, the status of a failure, its time and its log."""

import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing, asynccontextmanager
from typing import Any

import grpc

from gridcarve.gateway.refusals import RefusalError, refusal_for
from gridcarve.gateway.vetting import parsed
from gridcarve.runtime.callers import Callers, current_caller

log = logging.getLogger(__name__)

_OURS = "/gridcarve.v1."
_OPEN_TO_PROBES = "/grpc.health.v1.Health/"
_WITH_A_STUDY = ("SubmitRun", "ValidateStudy")
_CHANGING = ("SubmitRun", "CancelRun", "DeleteRun")
_NO_TOKEN = "this gateway needs a valid bearer token"


class Interceptor(grpc.aio.ServerInterceptor):
    def __init__(self, callers: Callers, observe: Callable[[str, str, float], None]) -> None:
        self._callers, self._observe = callers, observe

    async def intercept_service(self, continuation: Any, call: Any) -> Any:
        handler = await continuation(call)
        if handler is None or call.method.startswith(_OPEN_TO_PROBES):
            return handler
        method, authorization = call.method.rpartition("/")[2], dict(call.invocation_metadata).get("authorization", "")
        if (caller := self._callers.identify(authorization)) is None:
            return self._turn_away(method)
        if not call.method.startswith(_OURS):
            return handler

        async def unary(request: Any, context: Any) -> Any:
            current_caller.set(caller)
            async with self._watched(method, context):
                own = None if method in _WITH_A_STUDY else parsed(f"{method}Request", request)
                return await handler.unary_unary(own, context)

        async def stream(request: bytes, context: Any) -> None:
            current_caller.set(caller)
            async with (
                self._watched(method, context),
                aclosing(handler.unary_stream(parsed(f"{method}Request", request), context)) as responses,
            ):
                async for response in responses:
                    if self._callers.identify(authorization) != caller:
                        raise RefusalError(grpc.StatusCode.UNAUTHENTICATED, _NO_TOKEN)
                    await context.write(response)

        if handler.response_streaming:
            return grpc.unary_stream_rpc_method_handler(stream, None, handler.response_serializer)
        # As a handler of a request stream, a call with a study reads it only when there is room for it.
        kind = grpc.stream_unary_rpc_method_handler if method in _WITH_A_STUDY else grpc.unary_unary_rpc_method_handler
        return kind(unary, None, handler.response_serializer)

    def _turn_away(self, method: str) -> Any:
        async def refuse(_requests: Any, context: Any) -> None:
            self._observe(method, grpc.StatusCode.UNAUTHENTICATED.name, 0)
            await context.abort(grpc.StatusCode.UNAUTHENTICATED, _NO_TOKEN)

        # As a handler of a request stream, it answers without reading what a stranger sent.
        return grpc.stream_stream_rpc_method_handler(refuse)

    @asynccontextmanager
    async def _watched(self, method: str, context: Any) -> AsyncIterator[None]:
        started, code = time.monotonic(), grpc.StatusCode.CANCELLED
        try:
            yield
            code = grpc.StatusCode.OK
        except grpc.aio.BaseError:  # a write to a caller who has left
            raise
        except Exception as error:
            refusal = refusal_for(error)
            code, status = refusal.code, refusal.status()
            await context.abort(code, status.details, status.trailing_metadata)
        finally:
            self._observe(method, code.name, time.monotonic() - started)
            if method in _CHANGING:
                log.info("%s: %s", method, code.name, extra={"caller": current_caller.get().name or "(unnamed)"})
