"""Feeder files that have tripped other tools, from the file to the microgrids."""

import numpy as np
import pytest

from gridcarve import pipeline
from gridcarve.errors import InputError
from gridcarve.network.snapshot import snapshot
from gridcarve.network.topology import Topology
from gridcarve.readers.feeder import read_feeder
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_year
from tests.readers.feeder.samples import flow, write

MICROGRIDS = [{*range(1, 6), *range(19, 26)}, {*range(6, 10), *range(26, 34)}, {*range(10, 19)}]


@pytest.fixture
def changed(shared, tmp_path):
    """The 33-bus case, with more statements at its end."""
    text = (shared / "data/feeders/matpower/case33bw.m").read_text()
    return lambda statements: read_feeder(write(tmp_path, "case.m", f"{text}\n{statements}"))


def clustered(read):
    return pipeline.plan(Study(feeder=read.feeder, years=[random_year()]), until="clustering")


def assert_as_published(read, ids_times=1):
    assert flow(read).loss_mw * 1e3 == pytest.approx(202.677, abs=1e-3)
    found = [
        {int(bus) / ids_times for bus in microgrid.buses} - {34} for microgrid in clustered(read).clustering.microgrids
    ]
    assert sorted(found, key=min) == MICROGRIDS


def test_a_line_split_by_a_switch_of_no_impedance(changed):
    assert_as_published(
        changed(
            "mpc.bus = [mpc.bus; 34 1 0 0 0 0 1 1 0 12.66 1 1.1 0.9]; mpc.branch(7, T_BUS) = 34;"
            "mpc.branch = [mpc.branch; 34 8 0 0 0 0 0 0 0 0 1 -360 360];"
        )
    )


def test_other_ids_and_shuffled_rows(changed):
    buses, branches = ((np.random.default_rng(1).permutation(rows) + 1).tolist() for rows in (33, 37))
    read = changed(
        "mpc.bus(:, 1) = 10 * mpc.bus(:, 1); mpc.gen(1, 1) = 10; mpc.branch(:, 1:2) = 10 * mpc.branch(:, 1:2);"
        f"mpc.bus = mpc.bus({buses}, :); mpc.branch = mpc.branch({branches}, :);"
    )
    assert_as_published(read, ids_times=10)


@pytest.mark.parametrize("mva", [1, 10, 100])
def test_any_base_power(changed, mva):
    assert_as_published(changed(f"mpc.baseMVA = {mva}; mpc.branch(:, 3:4) = mpc.branch(:, 3:4) * {mva} / 10;"))


def test_a_base_voltage_of_zero_works_in_per_unit(changed):
    assert_as_published(read := changed("mpc.bus(:, BASE_KV) = 0;"))
    assert "base voltage is 0" in read.notes[0]


def test_an_open_line_leaves_its_bus_unsupplied(changed):
    (warning,) = [text for text in clustered(changed("mpc.branch(17, BR_STATUS) = 0;")).warnings if "18" in text]
    assert "90 kW" in warning


def test_loads_in_kw_read_as_mw(changed):
    with pytest.raises(InputError, match=r"3,715 MW.*units"):
        clustered(changed("mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) * 1e3;"))


def test_powers_per_phase_are_read_as_written_and_scaled_by_a_key(shared):
    feeder = read_feeder(shared / "data/feeders/matpower/case533mt_hi.m").feeder
    one_phase = snapshot(Topology(feeder))
    feeder.power_scale = 3
    three_phases = snapshot(Topology(feeder))
    assert (one_phase.loss_mw, three_phases.loss_mw) == pytest.approx((0.1751235, 3 * 0.1751235), rel=1e-6)
    assert three_phases.v_pu == pytest.approx(one_phase.v_pu)
