"""Turns a distribution feeder into a microgrid plan.

    study = gridcarve.load_study("study.yaml")
    plan = gridcarve.plan(study)
    gridcarve.write_plan(study, plan, "out")

The names in `__all__` and the messages in `gridcarve.v1` are public. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gridcarve.errors import InfeasibleError, InputError

__version__ = "1.1.0"
__all__ = [
    "Client",
    "InfeasibleError",
    "InputError",
    "Plan",
    "ServiceError",
    "Study",
    "load_study",
    "plan",
    "read_plan",
    "tables",
    "write_plan",
]

if TYPE_CHECKING:
    from gridcarve.client import Client, ServiceError
    from gridcarve.pipeline import plan
    from gridcarve.readers.study import load_study
    from gridcarve.report.output import write_plan
    from gridcarve.report.plan_json import read_plan
    from gridcarve.report.tables import tables
    from gridcarve.v1.plan_pb2 import Plan
    from gridcarve.v1.study_pb2 import Study
else:
    # Imported on first use, so that the command's help and each service load only what they need.
    _HOMES = {
        "Client": "client",
        "ServiceError": "client",
        "plan": "pipeline",
        "load_study": "readers.study",
        "write_plan": "report.output",
        "read_plan": "report.plan_json",
        "tables": "report.tables",
        "Plan": "v1.plan_pb2",
        "Study": "v1.study_pb2",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gridcarve' has no attribute {name!r}")
        return getattr(import_module(f"gridcarve.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
