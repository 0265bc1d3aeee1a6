"""Readers that rest on native code run in a process of their own, where a bad file cannot crash or hang the caller."""

import os
import pickle
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import FeederFile

_MOST_SECONDS = 300
_MOST_BYTES = 3_000_000_000


def read_isolated(module: str, path: Path) -> FeederFile:
    """The result of the `read` function in a module of this package."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "answer")
        command = [
            sys.executable,
            "-P",
            "-c",
            f"from {__name__} import _serve; _serve()",
            module,
            str(path),
            str(answer),
        ]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            subprocess.run(
                command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_MOST_SECONDS, env=environment
            )
            outcome = pickle.loads(answer.read_bytes())
        except subprocess.TimeoutExpired:
            raise InputError.at(path, f"reading it took over {_MOST_SECONDS} s. Keep only the network in it.") from None
        except (FileNotFoundError, EOFError):
            outcome = MemoryError()
    if isinstance(outcome, MemoryError):
        raise InputError.at(
            path, f"reading it crashed, or took over {_MOST_BYTES / 1e9:g} GB. Check it in the program that it is for."
        )
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _serve() -> None:
    module, path, answer = sys.argv[1:]
    if sys.platform == "linux":
        import resource

        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES if hard < 0 else min(_MOST_BYTES, hard), hard))
    try:
        outcome = import_module(f"{__package__}.{module}").read(Path(path))
    except Exception as error:
        outcome = error
    Path(answer).write_bytes(pickle.dumps(outcome))
