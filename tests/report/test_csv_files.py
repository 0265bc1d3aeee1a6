import csv
import io

import numpy as np
import pandas as pd
import pytest

from gridcarve.report.csv_files import csv_line, write_steps
from gridcarve.report.steps import STEP_TABLES
from gridcarve.v1.plan_pb2 import Plan


def read_back(text):
    (row,) = csv.reader(io.StringIO(csv_line([text, 1]).decode(), newline=""))
    return row[0]


@pytest.mark.parametrize("text", ["7", "-7", "+7.5", "007", "a-b", 'say "x", y', "two\nlines", "Süd", "a=b", "],["])
def test_ordinary_ids_are_unchanged(text):
    assert read_back(text) == text


@pytest.mark.parametrize("text", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "\t1", "\r1", "-1\n=1"])
def test_formulas_stay_text(text):
    assert read_back(text) == f"'{text}"


@pytest.mark.parametrize("peak_mw", [0.002, 0.05, 4, 500])
def test_a_huge_battery_balances_on_any_feeder(tmp_path, peak_mw):
    power = np.random.default_rng(0).uniform(-peak_mw, peak_mw, 100)
    plan = Plan()
    operation = plan.allocation.operations.add(year="=y", scenario=3, steps=100, microgrids=[{"load_mw": abs(power)}])
    operation.sites.add(bus="a,b", battery_mw=power, soc_mwh=300 - power.cumsum(), pv_mw=[-1e-20] * 100)
    write_steps(STEP_TABLES["dispatch"], plan, tmp_path / "dispatch.csv")
    table = pd.read_csv(tmp_path / "dispatch.csv")
    assert abs(table.soc_mwh.diff() + table.battery_mw).max() < 1e-8 * peak_mw
    assert list(table.step) == list(range(100))
    assert (tmp_path / "dispatch.csv").read_text().splitlines()[1].startswith('\'=y,3,0,"a,b",0.0,0.0,')
