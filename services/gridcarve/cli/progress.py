"""What a long command is doing, on standard error."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gridcarve.stage import Progress

_LOG_EVERY_SECONDS = 5


@contextmanager
def shown() -> Iterator[Progress]:
    """On a terminal, one line that is rewritten and then wiped. In a log, a line per stage and every few seconds."""
    on_terminal, started = sys.stderr.isatty(), time.monotonic()
    last_stage, last_seconds, width = "", 0.0, shutil.get_terminal_size().columns - 1

    def show(activity: str) -> None:
        nonlocal last_stage, last_seconds
        stage, seconds = activity.partition(":")[0], time.monotonic() - started
        line = f"[{seconds:5.1f} s] {activity}"
        if on_terminal:
            print(f"\r{line[:width]:{width}}", end="", file=sys.stderr, flush=True)
        elif stage != last_stage or seconds - last_seconds >= _LOG_EVERY_SECONDS:
            print(line, file=sys.stderr)
            last_stage, last_seconds = stage, seconds

    try:
        yield show
    finally:
        if on_terminal:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
