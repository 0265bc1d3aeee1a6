"""Logs as one JSON object a line, carrying the id of the run at hand."""

import json
import logging
import sys
from contextvars import ContextVar
from datetime import UTC, datetime

current_run: ContextVar[str] = ContextVar("current_run", default="")


class _JsonFormatter(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": getattr(record, "service", self._service),
            "pid": record.process,
            "run_id": current_run.get(),
            "caller": getattr(record, "caller", ""),
            "message": record.getMessage(),
            "traceback": self.formatException(record.exc_info) if record.exc_info else "",
        }
        return json.dumps({key: value for key, value in entry.items() if value})


def log_as(service: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonFormatter(service))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("gridcarve").setLevel(logging.INFO)
    # asyncio says this whenever a connection that nats-py upgraded to TLS closes.
    logging.getLogger("asyncio").addFilter(lambda record: "eof_received()" not in record.getMessage())
    logging.captureWarnings(True)
