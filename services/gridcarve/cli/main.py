"""The `gridcarve` command: finds the subcommand, and turns each way of failing into a message and an exit status."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from gridcarve import __version__
from gridcarve.errors import InfeasibleError, InputError

COMMANDS = {
    "init": "start a study, from the example or from your own files",
    "inspect": "show how a feeder or a series file is read",
    "plan": "plan a study and write its report",
    "sweep": "plan a study for several values of its keys, and compare",
    "pack": "write a study and its files as one message, for a gRPC client",
    "up": "run all the services on this machine",
    "serve": "run one service",
    "runs": "list, show, watch, fetch, cancel or delete a server's runs",
}
_MOST_FAULTS_SHOWN = 50


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    try:
        args = parser(words[:1]).parse_args(words)
        logging.basicConfig(format="%(message)s")
        status: int = import_module(f"gridcarve.cli.{args.command}").run(args)
        sys.stdout.flush()
    except InputError as error:
        return _fail(2, _shortened(error))
    except InfeasibleError as error:
        return _fail(3, str(error))
    except KeyboardInterrupt:
        return _fail(130, "interrupted")
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("GRIDCARVE_DEBUG"):
            raise
        return _fail(1, _explained(error))
    return status


def parser(commands: Sequence[str]) -> argparse.ArgumentParser:
    """The parser, with the flags of these commands only: no other command's module is imported."""
    root = argparse.ArgumentParser(
        prog="gridcarve",
        description="Turns a distribution feeder into a microgrid plan.",
        epilog="Exit status: 0 done, 2 bad input, 3 no plan meets the limits, 1 anything else.",
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"gridcarve {__version__}")
    subparsers = root.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        subparser = subparsers.add_parser(name, help=purpose, description=description, allow_abbrev=False)
        if name in commands:
            import_module(f"gridcarve.cli.{name}").configure(subparser)
    return root


def _shortened(error: InputError) -> str:
    if len(error.faults) == 1:
        return str(error)
    lines = [f"{len(error.faults):,} faults in the input:", *(f"  {f}" for f in error.faults[:_MOST_FAULTS_SHOWN])]
    if (more := len(error.faults) - _MOST_FAULTS_SHOWN) > 0:
        lines.append(f"  and {more:,} more")
    return "\n".join(lines)


def _explained(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer years, steps or microgrids, or a larger machine."
    return f"internal error: {type(error).__name__}: {error}. Set GRIDCARVE_DEBUG=1 to see where it arose."


def _fail(status: int, message: str) -> int:
    print(f"gridcarve: {message}", file=sys.stderr)
    return status
