"""The full fault test: `python -m benchmarks.faults`. It fails if a run is lost, doubled or changed."""

import argparse
import logging
import tempfile
import time
from functools import partial
from pathlib import Path

from tests.faults import NODE_FAULTS, Cluster, fail_leaders, kill_processes
from tests.stack import tiny_study

TRIALS = 6


def pauses_seconds(folder: Path, how: str) -> list[float]:
    """From each fault of a stream's leader until a small run, submitted just after it, is planned."""
    pauses = []
    with Cluster(folder) as cluster:
        cluster.client.plan(tiny_study())
        for fail in cluster.leaders(TRIALS, how):
            started = time.monotonic()
            fail()
            cluster.client.plan(tiny_study())
            pauses.append(time.monotonic() - started)
    return pauses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    logging.disable(logging.WARNING)
    print("| Stack | Runs, all right | Faults | Attempts redone | Seconds |\n|---|---|---|---|---|")
    on_a_cluster = [("Three NATS nodes", partial(fail_leaders, how=how), 60, 3) for how in NODE_FAULTS]
    for name, trial, runs, kills in (("`gridcarve up`", kill_processes, 200, 50), *on_a_cluster):
        with tempfile.TemporaryDirectory() as folder:
            tally = trial(Path(folder), runs, kills, seed)
        victims = ", ".join(f"{victim} {count}" for victim, count in sorted(tally.kills.items()))
        print(f"| {name} | {runs} | {kills}: {victims} | {tally.redone_attempts} | {tally.seconds:.0f} |", flush=True)
    print(f"\n| A leader is | Seconds to the next plan, in {TRIALS} trials |\n|---|---|")
    for how in NODE_FAULTS:
        with tempfile.TemporaryDirectory() as folder:
            pauses = pauses_seconds(Path(folder), how)
        print(f"| {how} | {min(pauses):.0f} to {max(pauses):.0f} |", flush=True)


if __name__ == "__main__":
    main()
