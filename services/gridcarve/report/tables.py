"""The plan as pandas frames."""

import numpy as np
import pandas as pd

from gridcarve.report.rows import small_tables
from gridcarve.report.steps import STEP_TABLES, StepTable
from gridcarve.v1.plan_pb2 import Plan


def tables(plan: Plan) -> dict[str, pd.DataFrame]:
    """The workbook's sheets, and `dispatch` and `balance` as in their CSV files, by name."""
    frames = {name: pd.DataFrame(table.rows, columns=table.headings) for name, table in small_tables(plan).items()}
    return frames | {name: _steps(table, plan) for name, table in STEP_TABLES.items()}


def _steps(table: StepTable, plan: Plan) -> pd.DataFrame:
    blocks = []
    for operation, place, values in table.blocks(plan):
        columns = [operation.year, operation.scenario, np.arange(operation.steps), place, *values.T]
        blocks.append(pd.DataFrame(dict(zip(table.headings, columns, strict=True))))
    return pd.concat(blocks, ignore_index=True) if blocks else pd.DataFrame(columns=table.headings)
