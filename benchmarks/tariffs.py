"""A demand charge: sizing against PyPSA, and many scenarios against the same without it."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.command import FEEDER_33, heading, parser, row, whole_command, write_study
from benchmarks.sizing import FEW, against_pypsa, noisy

GRID = {"demand_per_mw_month": 20_000}


def main() -> None:
    year = parser(__doc__).parse_args().year
    with tempfile.TemporaryDirectory() as folder:
        without = partial(write_study, Path(folder), FEEDER_33, year)
        charged = partial(without, grid=GRID)
        whole_command(charged(mode="grid"))  # to compile
        heading("Measure", "gridcarve", "Against", "Result")
        against_pypsa(charged, "grid", methods=("simplex", "ipm"))
        (with_s, of_with), (without_s, of_without) = (noisy(own, FEW, mode="grid") for own in (charged, without))
        row(
            f"{FEW} scenarios", of_with, f"Without the charge: {of_without}", f"{with_s / without_s:.1f} times the time"
        )


if __name__ == "__main__":
    main()
