"""The choice by cost against one plan, and the indices against the feeder's size. It takes more feeders by name."""

import statistics
import tempfile
import time
from pathlib import Path

import gridcarve
from benchmarks.command import FEEDER_33, heading, parser, row, whole_command, write_study
from gridcarve.network.topology import Topology
from gridcarve.reliability.fault_tree import FaultTree
from gridcarve.reliability.indices import Assessment
from gridcarve.study.project import over_project
from tests.reliability.studies import faulty_study

KEYS = {"mode": "grid", "outage": {"ride_through": "alone"}, "reliability": {"lost_load_per_mwh": 10_000}}


def indices_seconds(buses: int) -> float:
    """With a tie for each fifty buses."""
    study = faulty_study(0, buses, ties=buses // 50, steps=8760)
    clustering, study, seconds = gridcarve.plan(study, until="clustering").clustering, over_project(study), []
    for _ in range(5):
        started = time.perf_counter()
        Assessment(study, FaultTree(Topology(study.feeder), study.reliability), clustering, True).before()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def main() -> None:
    flags = parser(__doc__)
    flags.add_argument("feeders", nargs="*", type=lambda path: Path(path).resolve())
    args = flags.parse_args()
    heading("Measure", "gridcarve", "Against", "Result")
    with tempfile.TemporaryDirectory() as folder:
        for number, feeder in enumerate([FEEDER_33, *args.feeders]):
            by_cost = write_study(Path(folder) / "cost", feeder, args.year, **KEYS, clustering={"choose_by": "cost"})
            if not number:
                whole_command(by_cost, "--until=clustering")  # to compile
            one, chosen = whole_command(write_study(Path(folder), feeder, args.year, **KEYS)), whole_command(by_cost)
            choice, ratio = chosen.plan["choice"], chosen.seconds / one.seconds
            outcome = (
                f"{choice['candidates'][0]['microgrids']} microgrids save ${choice['saving_over_paper']:,.0f} a year"
            )
            row(
                feeder.name,
                f"{chosen.seconds:.1f} s",
                f"One plan: {one.seconds:.1f} s",
                f"{ratio:.1f} times the time; {outcome}",
            )
    small, large = indices_seconds(500), indices_seconds(5000)
    row("The indices, 5000 buses", f"{large:.3f} s", f"500 buses: {small:.3f} s", f"{large / small:.1f} times the time")


if __name__ == "__main__":
    main()
