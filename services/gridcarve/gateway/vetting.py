"""Parsing and validating a request that holds a study.

That takes several times the request's size, and holds the GIL. So a large request is vetted by this module as a
program, whose memory is limited and goes back to the system when it ends.
"""

import hashlib
import pickle
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from gridcarve.errors import Fault, InputError
from gridcarve.runtime.records import MAX_LINE
from gridcarve.study.assumptions import new_plan
from gridcarve.study.validation import validate
from gridcarve.study.validation.fields import unknown_fields
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION

_BYTES_PER_BYTE, _BYTES_TO_START = 8, 2 << 30


class Vetted(NamedTuple):
    request: bytes
    """Without its study."""
    name: str
    sha256: bytes
    faults: tuple[Fault, ...]
    warnings: list[str]


def parsed(message_name: str, data: bytes) -> Any:
    try:
        return getattr(api, message_name).FromString(data)
    except DecodeError:
        message = f"cannot be parsed as a {message_name}. Build it from gridcarve's protos."
        raise InputError.at("request", message) from None


def vet(message_name: str, take: Callable[[], bytes]) -> tuple[Vetted, bytes]:
    """And the study, in the one form in which equal studies have equal bytes.

    `take` hands the request over, so that nobody holds its bytes once they are parsed.
    """
    faults: tuple[Fault, ...] = ()
    request, warnings = getattr(api, message_name)(), []
    try:
        request = parsed(message_name, take())
        if unknown := list(unknown_fields(request, "request")):
            raise InputError(*unknown)
        validate(request.study, to_allocate=request.until in (0, STAGE_ALLOCATION))
        if isinstance(request, api.ValidateStudyRequest):
            warnings = list(new_plan(request.study).warnings)
    except InputError as error:
        faults = error.faults
    name, study = request.study.name[:MAX_LINE], request.study.SerializeToString(deterministic=True)
    request.ClearField("study")
    request.DiscardUnknownFields()
    return Vetted(request.SerializeToString(), name, hashlib.sha256(study).digest(), faults, warnings), study


def main(message_name: str) -> None:
    unread = [sys.stdin.buffer.read()]
    with suppress(ValueError, OSError):  # not every system has this limit
        resource.setrlimit(resource.RLIMIT_DATA, (_BYTES_TO_START + _BYTES_PER_BYTE * len(unread[0]),) * 2)
    vetted, study = vet(message_name, unread.pop)
    pickle.dump((vetted, len(study)), sys.stdout.buffer)
    sys.stdout.buffer.write(study)
