"""`gridcarve sweep`: plan a study for every combination of some keys' values, and compare the plans."""

import argparse
import itertools
import math
import re
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from gridcarve.cli.runs import add_connection_flags, connect
from gridcarve.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from gridcarve.report.sweep import Point
    from gridcarve.v1.plan_pb2 import Plan
    from gridcarve.v1.study_pb2 import Study

_MOST_POINTS = 200
_AT_ONCE_ON_A_SERVER = 16
_TOKEN = re.compile(r"""\s*"(?:\\.|[^"\\])*"|\s*'[^']*'|[^][{},]+|.""", re.DOTALL)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument("ranges", nargs="+", metavar="KEY=V1,V2", help="a study key, and the values to try")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--until", choices=("sizing",), help="stop each point after this stage")
    add_connection_flags(parser)


def run(args: argparse.Namespace) -> int:
    from gridcarve import pipeline
    from gridcarve.report import folder
    from gridcarve.report.sweep import write_comparison

    grid = combinations(args.ranges)
    with ExitStack() as stack:
        planner = stack.enter_context(connect(args)).plan if args.server else pipeline.plan
        staging = stack.enter_context(folder.replacing(args.out, "sweep"))
        points = _Sweep(args, planner, staging).run(grid)
        if not any(point.plan for point in points):
            raise _weightiest([point.error for point in points if point.error])
        write_comparison(points, staging)
    failed = [point for point in points if point.status in ("failed", "violated")]
    print(f"Written to {args.out}: sweep.html, sweep.csv and a folder for each plan.")
    if failed:
        print(f"{len(failed)} of {len(points)} points failed.")
    if any(point.error and not isinstance(point.error, InputError | InfeasibleError) for point in points):
        return 1
    return 3 if len(failed) == len(points) else 0


def combinations(ranges: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of the keys' values. The last key changes fastest."""
    values: dict[str, list[str]] = {}
    for argument in ranges:
        key, _, listed = (part.strip() for part in argument.partition("="))
        if key in values:
            raise InputError.at(argument, f"{key} is given twice. List all its values at once.")
        values[key] = _split(listed)
        if not key or not all(values[key]):
            raise InputError.at(argument, "give a key and its values with no gaps, such as mode=islanded,grid.")
    if (points := math.prod(map(len, values.values()))) > _MOST_POINTS:
        raise InputError.at("sweep", f"{points:,} points are too many: the most is {_MOST_POINTS}. Give fewer values.")
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


def _split(listed: str) -> list[str]:
    """At each comma that is in neither brackets nor quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(listed):
        depth += (token in "[{") - (token in "]}")
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _weightiest(errors: list[Exception]) -> Exception:
    """When no point has a plan, the error that ends the command: bad input only if all were bad input."""
    return next((error for error in errors if not isinstance(error, InputError)), errors[0])


class _Sweep:
    def __init__(self, args: argparse.Namespace, planner: "Callable[..., Plan]", directory: Path) -> None:
        self._args, self._planner, self._directory = args, planner, directory
        self._abandoned = threading.Event()

    def run(self, grid: list[dict[str, str]]) -> "list[Point]":
        """Every study is read first, so that a mistake in the command shows at once, and only once."""
        from gridcarve.report.words import printable

        studies = [self._study(settings) for settings in grid]
        if isinstance(studies[0], InputError) and all(isinstance(study, InputError) for study in studies):
            raise studies[0]
        folders = [f"point-{number:0{len(str(len(grid)))}}" for number in range(1, len(grid) + 1)]
        pool, points = ThreadPoolExecutor(_AT_ONCE_ON_A_SERVER), []
        each: Callable[..., Iterable[Point]] = pool.map if self._args.server else map
        try:
            for point in each(self._point, grid, studies, folders):
                points.append(point)
                print(printable(f"[{len(points)}/{len(grid)}] {point.name}: {point.outcome}"), file=sys.stderr)
        finally:
            self._abandoned.set()
            pool.shutdown(cancel_futures=True)
        return points

    def _study(self, settings: dict[str, str]) -> "Study | InputError":
        from gridcarve.readers.study import load_study

        try:
            return load_study(self._args.study, settings)
        except InputError as error:
            return error

    def _point(self, settings: dict[str, str], study: "Study | InputError", folder: str) -> "Point":
        from gridcarve.report.output import write_plan
        from gridcarve.report.plan_json import without_operations
        from gridcarve.report.sweep import Point

        if isinstance(study, InputError):
            return Point(settings, folder, error=study)
        try:
            plan = self._planner(study, until=self._args.until, progress=self._go_on)
            write_plan(study, plan, self._directory / folder)
        except Exception as error:  # whatever ends one point must lose no other
            return Point(settings, folder, error=error.with_traceback(None))
        return Point(settings, folder, without_operations(plan))

    def _go_on(self, _activity: str) -> None:
        """After Ctrl-C, this makes each waiting thread cancel its run on the server."""
        if self._abandoned.is_set():
            raise CancelledError
