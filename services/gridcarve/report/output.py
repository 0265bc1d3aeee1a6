"""Write a plan's result files."""

from collections.abc import Collection
from pathlib import Path

from gridcarve.errors import InputError
from gridcarve.report import EXTRAS, folder
from gridcarve.report.csv_files import write_steps
from gridcarve.report.plan_json import plan_json
from gridcarve.report.steps import STEP_TABLES
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def check_request(study: Study, directory: str | Path, extras: Collection[str] = ()) -> None:
    """Refuse, before any time is spent on planning, what could not be written afterwards."""
    folder.check_writable(Path(directory))
    for extra in extras:
        if extra not in EXTRAS:
            raise InputError.at(extra, f"is not an export. Choose from {', '.join(EXTRAS)}.")


def write_plan(study: Study, plan: Plan, directory: str | Path, extras: Collection[str] = ()) -> list[Path]:
    """Write the result files and return their paths. An earlier result there is replaced whole, or not at all."""
    check_request(study, directory, extras)
    with folder.replacing(Path(directory), "plan") as staging:
        (staging / "plan.json").write_bytes(plan_json(plan))
        for name, table in STEP_TABLES.items() if plan.allocation.operations else ():
            write_steps(table, plan, staging / f"{name}.csv")
        return sorted(Path(directory, path.name) for path in staging.iterdir())
