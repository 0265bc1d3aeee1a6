"""Against outside solvers."""

import csv
import runpy

import pandas as pd
import pytest

from gridcarve import pipeline
from gridcarve.readers.study import load_study
from tests.feeders import random_year
from tests.sizing.studies import sized, week


def test_every_reference_case(shared):
    expected, found = {}, {}
    for row in csv.DictReader((shared / "cases/expected.csv").read_text().splitlines()):
        study = load_study(shared / "cases" / row["case"])
        sizing = sized(study, pipeline.plan(study, until="clustering")).sizing
        expected[row["case"]], found[row["case"]] = float(row["annual_cost"]), sizing.annual_cost
        assert sizing.lower_bound <= expected[row["case"]] + 0.01
        assert sizing.gap <= 2e-5
        assert not sizing.solver_note
    assert found
    assert found == pytest.approx(expected, rel=2e-5)


@pytest.mark.filterwarnings("ignore")
def test_pypsa_finds_the_same_cost(shared):
    keys = {
        "mode": "grid",
        "costs": {"discount_rate": 0.05, "curtailment_per_mwh": 10},
        "grid": {"import_limit_mw": 0.4, "export_per_mwh": 50, "export_limit_mw": 0.5},
        "generator": {"capital_per_mw": 8e5, "fuel_per_mwh": 300},
    }
    peer, week_of = runpy.run_path(str(shared / "tools/pypsa_sizing.py")), random_year()
    table = pd.DataFrame({name: list(getattr(week_of, name).values) for name in ("load", "pv", "wind")})
    network, constant = peer["build"](keys, table, 2)
    # The peer's costs are for the steps that it is given, so weigh the week up to a year. Stored energy is not weighed.
    weeks = 8760 / len(table)
    network.snapshot_weightings["objective"] = weeks
    for name in ("pv", "wind"):
        network.generators.loc[name, "capital_cost"] += 10 * table[name].sum() * (weeks - 1)
    network.optimize(solver_name="highs", extra_functionality=peer["share_converter"], log_to_console=False)
    assert sized(*week(**keys)).sizing.annual_cost == pytest.approx(network.objective + weeks * constant, rel=1e-6)
