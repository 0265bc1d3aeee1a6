"""Sizing against PyPSA, and against itself at more scenarios and microgrids. Prints a Markdown table.

    python -m benchmarks.sizing [REFERENCE_DATA]

Each figure comes from a fresh process, and the quick ones are the median of five.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

SHARED = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).resolve().parents[2] / "shared").resolve()
PEAK_MW = "3.715"
# The likely winner goes first, so that the other is cut off early.
METHODS = {"cooperative": ("ipm", "simplex"), "grid": ("simplex", "ipm")}
FEW, MANY = 100, 1000


class Run(NamedTuple):
    seconds: float
    megabytes: float


def run(*command: object, **environment: str) -> Run:
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        if status:
            output.seek(0)
            sys.exit(f"{process.args!r} failed.\n{output.read()}")
    return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def pypsa(case: str) -> tuple[str, dict[str, float]]:
    """The faster method and its answer. A method is cut off once it has taken longer than one that finished."""
    answers, patience_seconds = {}, None
    for method in METHODS[case]:
        command = (sys.executable, SHARED / "tools/pypsa_sizing.py", SHARED / "cases" / f"{case}.yaml", PEAK_MW, method)
        started = time.perf_counter()
        with suppress(subprocess.TimeoutExpired):
            answers[method] = json.loads(subprocess.check_output(command, timeout=patience_seconds).splitlines()[-1])
            patience_seconds = time.perf_counter() - started
    return min(answers.items(), key=lambda item: item[1]["solve_seconds"])


def plan(case: str, *flags: str, **keys: Any) -> tuple[dict[str, Any], Run]:
    """The plan's sizing, and the whole command."""
    study = yaml.safe_load((SHARED / "cases" / f"{case}.yaml").read_text()) | keys
    study["feeder"] = str(SHARED / "cases" / study["feeder"])
    study["years"] = [str(SHARED / "cases" / year) for year in study["years"]]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.yaml")).write_text(yaml.safe_dump(study))
        command = run(Path(sys.executable).with_name("gridcarve"), "plan", path, "--out", Path(folder, "out"), *flags)
        return json.loads(Path(folder, "out", "plan.json").read_text())["sizing"], command


def noisy(case: str, count: int, microgrids: int = 3) -> tuple[float, float]:
    """Seconds of sizing, and the process's peak megabytes."""
    sizing, command = plan(case, "--until", "sizing", scenarios={"count": count}, clustering={"microgrids": microgrids})
    return sizing["solve_seconds"], command.megabytes


def row(measure: str, ours: str, against: str, result: str, target: str = "") -> None:
    print(f"| {measure} | {ours} | {against} | {result} | {target} |", flush=True)


def against_pypsa(case: str) -> None:
    (method, answer), plans = pypsa(case), [plan(case) for _ in range(5)]
    peer_seconds = answer["solve_seconds"]
    if abs(plans[0][0]["annual_cost"] / answer["annual_cost"] - 1) > 1e-4:
        sys.exit(f"{case}: the cost is not PyPSA's.")
    for measure, seconds, target in (
        ("`sizing.solve_seconds`", statistics.median(sizing["solve_seconds"] for sizing, _ in plans), 300),
        ("Whole `gridcarve plan`", statistics.median(command.seconds for _, command in plans), 3),
    ):
        peer, ratio = f"PyPSA ({method}) {peer_seconds:.1f} s", f"{peer_seconds / seconds:.0f} times faster"
        row(f"{measure}, {case}", f"{seconds:.3g} s", peer, ratio, f"{target} times")


def more_scenarios(case: str) -> None:
    (few_seconds, few_mb), (many_seconds, many_mb) = noisy(case, FEW), noisy(case, MANY)
    ratio = f"{many_seconds / few_seconds:.1f} times the time"
    row(
        f"{MANY} scenarios, {case}",
        f"{many_seconds:.3g} s",
        f"{FEW} scenarios {few_seconds:.3g} s",
        ratio,
        "at most 12",
    )
    ratio = f"{many_mb / few_mb:.2f} times the memory"
    row(
        f"Memory, {MANY} scenarios, {case}",
        f"{many_mb:.0f} MB",
        f"{FEW} scenarios {few_mb:.0f} MB",
        ratio,
        "under 2 GB",
    )


def more_microgrids() -> None:
    (few_seconds, _), (many_seconds, many_mb) = noisy("cooperative", FEW), noisy("cooperative", FEW, microgrids=30)
    ours, ratio = f"{many_seconds:.3g} s, {many_mb:.0f} MB", f"{many_seconds / few_seconds:.0f} times the time"
    row(f"30 microgrids, {FEW} scenarios, cooperative", ours, f"3 microgrids {few_seconds:.3g} s", ratio)


def compile_time() -> None:
    command = (sys.executable, "-c", "from gridcarve.sizing.method import warm_up; warm_up()")
    with tempfile.TemporaryDirectory() as cache:
        first, later = (run(*command, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    row(
        "Starting sizing, first run", f"{first:.1f} s", f"later runs {later:.1f} s", f"{first - later:.1f} s to compile"
    )


def main() -> None:
    if not (SHARED / "cases").is_dir():
        sys.exit(f"This benchmark needs the reference data, and {SHARED} does not hold it.")
    row("Measure", "gridcarve", "Against", "Result", "Target")
    row(*["---"] * 5)
    plan("cooperative")  # so that compiling is timed only where it is reported
    for case in METHODS:
        against_pypsa(case)
    for case in METHODS:
        more_scenarios(case)
    more_microgrids()
    compile_time()


if __name__ == "__main__":
    main()
