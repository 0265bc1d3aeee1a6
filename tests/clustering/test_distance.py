import numpy as np
import pandapower
import pandapower.networks
import pytest

from gridcarve.clustering import distance
from gridcarve.network.topology import Topology
from gridcarve.readers.feeder import read_feeder
from gridcarve.stage import quiet
from tests.clustering.cases import feeder_of


def test_parallel_branches_are_combined():
    feeder = feeder_of((1, 2, 0.03, {"x_pu": 0.04}), (2, 1, 0.03, {"x_pu": 0.04}), (2, 3, 0.01))
    assert distance.impedance(Topology(feeder)) == pytest.approx([0.025, 0.025, 0.01])


def test_branches_that_meet_through_a_switch_are_parallel():
    feeder = feeder_of((1, 2, 0.02), (1, 3, 0.02), (2, 3, 0))
    assert distance.impedance(Topology(feeder)) == pytest.approx([0.01, 0.01, 0])


@pytest.mark.parametrize("meshed", [False, True])
def test_voltage_sensitivity_is_what_pandapower_finds_by_nudging_each_bus(tmp_path, meshed):
    net = pandapower.networks.case33bw()
    net.load["scaling"] = 0.0
    net.line["in_service"] |= meshed
    pandapower.to_json(net, tmp_path / "net.json")
    topology = Topology(read_feeder(tmp_path / "net.json").feeder)
    ours = distance.voltage_sensitivity(topology, quiet)

    nudge = pandapower.create_sgen(net, 0, p_mw=1e-4)

    def moved_by(bus):
        net.sgen.loc[nudge, "bus"] = bus
        pandapower.runpp(net, tolerance_mva=1e-11, numba=False)
        return abs(net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree)) - 1)

    for branch in (4, 12, 19, 29):
        a, b = (int(topology.bus_ids[ends[branch]]) for ends in (topology.from_bus, topology.to_bus))
        by_a, by_b = moved_by(a), moved_by(b)
        assert ours[branch] == pytest.approx(-np.log(by_a[b] * by_b[a] / (by_a[a] * by_b[b])), rel=2e-3)


def test_sensitivity_counts_the_substation_and_passes_over_dead_buses():
    feeder = feeder_of((1, 2, 0.01, {"kind": "BRANCH_KIND_TRANSFORMER"}), (2, 3, 0.01), (4, 5, 0.01))
    assert distance.voltage_sensitivity(Topology(feeder), quiet)[1] == pytest.approx(np.log(2), rel=1e-3)


@pytest.mark.parametrize("r_pu", [1e-320, 1e-20])
def test_a_vanishing_impedance_is_the_shortest_and_harms_no_other(r_pu):
    topology = Topology(feeder_of((1, 2, 0.01), (2, 3, r_pu), (3, 4, 0.01)))
    assert distance.impedance(topology) == pytest.approx([0.01, 0, 0.01])
    assert distance.voltage_sensitivity(topology, quiet)[1:] == pytest.approx([0, np.log(2)], abs=2e-3)
