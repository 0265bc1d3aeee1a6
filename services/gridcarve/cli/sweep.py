"""`gridcarve sweep`: plan a study for every combination of some keys' values, and compare the plans."""

import argparse
import itertools
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from gridcarve.cli.runs import add_connection_flags, connect
from gridcarve.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from gridcarve.report.sweep import Point
    from gridcarve.v1.plan_pb2 import Plan
    from gridcarve.v1.study_pb2 import Study

_MOST_POINTS = 200
_Result = TypeVar("_Result")
_TOKEN = re.compile(r"""\s*"(?:\\.|[^"\\])*"|\s*'[^']*'|[^][{},]+|.""", re.DOTALL)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument("ranges", nargs="+", metavar="KEY=V1,V2", help="a study key, and the values to try")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--until", choices=("sizing",), help="stop each point after this stage")
    add_connection_flags(parser)


def run(args: argparse.Namespace) -> int:
    from gridcarve.report import folder
    from gridcarve.report.summary import warning_lines
    from gridcarve.report.sweep import write_comparison

    grid = combinations(args.ranges)
    with folder.replacing(args.out, "sweep") as staging:
        points = _points(args, grid, staging)
        if not any(point.plan for point in points):
            raise _weightiest([point.error for point in points if point.error])
        write_comparison(points, staging)
    failed = [point for point in points if point.status in ("failed", "violated")]
    for line in warning_lines(dict.fromkeys(text for point in points if point.plan for text in point.plan.warnings)):
        print(line)
    print(f"Written to {args.out}: sweep.html, sweep.csv and a folder for each plan.")
    if failed:
        print(f"No plan that holds for {len(failed)} of {len(points)} points: sweep.html says why.")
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


def _studies(path: Path, grid: list[dict[str, str]]) -> "list[Study | InputError]":
    """All are read first, so that a mistake in the command shows at once, and only once."""
    from gridcarve.readers.study import load_study

    studies = [_or_refusal(partial(load_study, path, settings)) for settings in grid]
    if isinstance(studies[0], InputError) and all(isinstance(study, InputError) for study in studies):
        raise studies[0]
    return studies


def _or_refusal(action: Callable[[], _Result]) -> _Result | InputError:
    try:
        return action()
    except InputError as error:
        return error


@contextmanager
def _starter(args: argparse.Namespace) -> "Iterator[Callable[[Study], Callable[[], Plan]]]":
    """Starts a study, and gives what waits for its plan. A server takes them all at once; here each waits its turn."""
    if not args.server:
        from gridcarve import pipeline

        yield lambda study: partial(pipeline.plan, study, until=args.until)
        return
    run_ids: list[str] = []

    def start(study: "Study") -> "Callable[[], Plan]":
        run_ids.append(client.submit(study, until=args.until).id)
        return partial(wait, run_ids[-1])

    def wait(run_id: str) -> "Plan":
        *_, ended = client.watch(run_id)
        run_ids.remove(run_id)
        return client.get_plan(ended.id)

    with connect(args) as client:
        try:
            yield start
        finally:
            with suppress(OSError):  # the server is gone
                for run_id in run_ids:
                    client.cancel(run_id)


def _points(args: argparse.Namespace, grid: list[dict[str, str]], directory: Path) -> "list[Point]":
    from gridcarve.report.output import write_plan
    from gridcarve.report.plan_json import without_operations
    from gridcarve.report.sweep import Point
    from gridcarve.report.words import printable

    studies, points = _studies(args.study, grid), []
    with _starter(args) as start:
        waits = [study if isinstance(study, InputError) else _or_refusal(partial(start, study)) for study in studies]
        for number, (settings, study, wait) in enumerate(zip(grid, studies, waits, strict=True), 1):
            point = Point(settings, f"point-{number:0{len(str(len(grid)))}}")
            try:
                write_plan(_unrefused(study), plan := _unrefused(wait)(), directory / point.folder)
                point = point._replace(plan=without_operations(plan))
            except Exception as error:  # whatever ends one point must lose no other
                point = point._replace(error=error.with_traceback(None))
            print(printable(f"[{number}/{len(grid)}] {point.name}: {point.outcome}"), file=sys.stderr)
            points.append(point)
    return points


def _unrefused(result: _Result | InputError) -> _Result:
    if isinstance(result, InputError):
        raise result
    return result
