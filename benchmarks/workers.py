"""Two workers against one. It needs two idle cores."""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.command import FEEDER_33, heading, parser, row, write_study
from benchmarks.sizing import COSTS
from gridcarve import Study, load_study
from gridcarve.v1.service_pb2 import RUN_STATE_SUCCEEDED
from tests.stack import Up, memory_mb, outcome

SCENARIOS = 2000
BURST = 50


def sizing_workers(study: Study) -> None:
    seconds, costs, most_mb = {}, set(), 0.0
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder, Up(Path(folder), f"--sizing-workers={workers}") as up:
            sizing = up.client.plan(study, until="sizing").sizing
            most_mb = max(most_mb, *(memory_mb(pid) for name, pid in up.pids().items() if "sizing" in name))
        seconds[workers] = sizing.solve_seconds
        costs.add(sizing.annual_cost)
    if len(costs) > 1:
        sys.exit(f"The cost depends on the number of workers: {sorted(costs)}")
    row(
        f"{SCENARIOS} scenarios, grid, two sizing workers",
        f"{seconds[2]:.1f} s, {most_mb:.0f} MB each",
        f"One worker: {seconds[1]:.1f} s",
        f"{seconds[1] / seconds[2]:.2f} times faster, same cost",
    )


def allocation_workers(study: Study) -> None:
    seconds = {}
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder, Up(Path(folder), f"--allocation-workers={workers}") as up:
            started = time.monotonic()
            runs = [up.client.submit(study) for _ in range(BURST)]
            if any(outcome(up.client, run).state != RUN_STATE_SUCCEEDED for run in runs):
                sys.exit("A run of the burst did not succeed.")
            seconds[workers] = time.monotonic() - started
    row(
        f"A burst of {BURST} whole plans, two allocation workers",
        f"{seconds[2]:.1f} s",
        f"One worker: {seconds[1]:.1f} s",
        f"{seconds[1] / seconds[2]:.2f} times faster",
    )


def main() -> None:
    year = parser(__doc__).parse_args().year
    with tempfile.TemporaryDirectory() as folder:
        study = load_study(write_study(Path(folder), FEEDER_33, year, mode="grid", costs=COSTS))
    heading("Measure", "gridcarve", "Against", "Result")
    allocation_workers(study)
    study.scenarios.count = SCENARIOS
    sizing_workers(study)


if __name__ == "__main__":
    main()
