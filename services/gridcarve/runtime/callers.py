"""Who is calling, as told by a bearer token."""

import hashlib
import logging
import re
import time
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from gridcarve.errors import Fault, InputError
from gridcarve.security import read_credential, read_secret

log = logging.getLogger(__name__)

_REREAD_SECONDS = 0.5
_LEAST_TOKEN_LENGTH = 16
_LINE = re.compile(r"(?P<name>[\w.@-]{1,64})\s+(?P<token>[!-~]+)(?:\s+(?P<operator>operator))?(?:\s+#.*)?")


class Caller(NamedTuple):
    name: str
    is_operator: bool

    def may_see(self, owner: str) -> bool:
        return self.is_operator or self.name == owner


UNNAMED = Caller("", is_operator=True)
"""Whoever has the single token, or anyone where there are no tokens."""
current_caller: ContextVar[Caller] = ContextVar("current_caller")


class Callers:
    """Tokens are looked up by their hashes, so the time that it takes tells nothing about them."""

    def __init__(self, token_file: Path | None = None, callers_file: Path | None = None) -> None:
        self._is_open, self._file = not (token_file or callers_file), callers_file
        self._single = {_digest(read_secret(token_file)): UNNAMED} if token_file else {}
        self._content, self._read_at = read_credential(callers_file) if callers_file else b"", time.monotonic()
        self._named, faults = self._parse()
        if faults:
            raise InputError(*faults)

    def identify(self, authorization: str) -> Caller | None:
        if self._is_open:
            return UNNAMED
        self._follow_file()
        scheme, _, token = authorization.partition(" ")
        digest = _digest(token.strip())
        return (self._named.get(digest) or self._single.get(digest)) if scheme.lower() == "bearer" else None

    def _follow_file(self) -> None:
        """A line with a fault admits nobody, and so a slip never keeps a withdrawn token alive."""
        if not self._file or time.monotonic() - self._read_at < _REREAD_SECONDS:
            return
        self._read_at, unreadable = time.monotonic(), list[Fault]()
        try:
            content = read_credential(self._file)
        except InputError as error:
            content, unreadable = b"", list(error.faults)
        if content != self._content:
            self._content = content
            self._named, faults = self._parse()
            for fault in (*unreadable, *faults):
                log.error("%s", fault)
            log.info("read %s again: %d token(s)", self._file, len(self._named))

    def _parse(self) -> tuple[dict[bytes, Caller], list[Fault]]:
        """A fault never quotes its line, which may hold a token."""
        callers, faults = dict[bytes, Caller](), []
        for number, line in enumerate(self._content.decode("utf-8-sig", "replace").splitlines(), 1):
            if not line.strip() or line.lstrip().startswith("#"):
                continue
            place = f"{self._file}, line {number}"
            if not (match := _LINE.fullmatch(line.strip())):
                faults.append(Fault(place, "write NAME TOKEN, or NAME TOKEN operator. A name is one word."))
            elif len(match["token"]) < _LEAST_TOKEN_LENGTH:
                faults.append(Fault(place, f"a token needs {_LEAST_TOKEN_LENGTH} characters: `openssl rand -hex 32`."))
            elif (digest := _digest(match["token"])) in callers:
                faults.append(Fault(place, "an earlier line has this token. Give each its own."))
            else:
                callers[digest] = Caller(match["name"], bool(match["operator"]))
        return callers, faults


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
