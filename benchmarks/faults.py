"""The full fault test: `python -m benchmarks.faults`. It fails if a run is lost, doubled or changed."""

import argparse
import logging
import tempfile
from pathlib import Path

from tests.faults import kill_leaders, kill_processes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    logging.disable(logging.WARNING)
    print("| Stack | Runs, all right | Kills | Attempts redone | Seconds |\n|---|---|---|---|---|")
    for name, trial, runs, kills in (
        ("`gridcarve up`", kill_processes, 200, 50),
        ("Three NATS nodes", kill_leaders, 60, 3),
    ):
        with tempfile.TemporaryDirectory() as folder:
            tally = trial(Path(folder), runs, kills, seed)
        victims = ", ".join(f"{victim} {count}" for victim, count in sorted(tally.kills.items()))
        print(f"| {name} | {runs} | {kills}: {victims} | {tally.redone_attempts} | {tally.seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
