"""Two sizing workers against one: `python -m benchmarks.workers`. It needs the reference data, and two idle cores."""

import argparse
import re
import sys
import tempfile
from pathlib import Path

from gridcarve import load_study
from tests.conftest import SHARED
from tests.stack import Up, family

SCENARIOS = 2000
TARGET_RATIO, TARGET_MB = 1.6, 2000


def peak_mb(worker_pid: int) -> float:
    """The peak resident memory of a worker and of its computing processes, added up. Linux only."""
    statuses = "".join(Path(f"/proc/{pid}/status").read_text() for pid in family(worker_pid))
    return sum(map(int, re.findall(r"VmHWM:\s+(\d+) kB", statuses))) * 1024 / 1e6


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    study = load_study(SHARED / "cases" / "grid.yaml")
    study.scenarios.count = SCENARIOS
    seconds, costs, memory_mb = {}, set(), 0.0
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder, Up(Path(folder), f"--sizing-workers={workers}") as up:
            sizing = up.client.plan(study, until="sizing").sizing
            memory_mb = max(memory_mb, *(peak_mb(pid) for name, pid in up.pids().items() if "sizing" in name))
        seconds[workers] = sizing.solve_seconds
        costs.add(sizing.annual_cost)
    ratio = seconds[1] / seconds[2]
    print(f"{SCENARIOS} scenarios in grid mode: one worker {seconds[1]:.1f} s, two {seconds[2]:.1f} s")
    print(f"{ratio:.2f} times faster (target {TARGET_RATIO}); yearly cost in both: {sorted(costs)}")
    print(f"Peak memory of a worker: {memory_mb:.0f} MB (target under {TARGET_MB})")
    return 0 if ratio >= TARGET_RATIO and len(costs) == 1 and memory_mb < TARGET_MB else 1


if __name__ == "__main__":
    sys.exit(main())
