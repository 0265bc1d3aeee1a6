"""Failure rates, customers and switchgear, from tables and from OpenDSS."""

import pytest
from opendssdirect import dss

import gridcarve
from gridcarve.errors import InputError
from gridcarve.readers.feeder import read_feeder
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_year

SCRIPT = """
new circuit.c basekv=12.47 bus1=s
new line.head bus1=s bus2=a length=2 units=km faultrate=0.1 pctperm=50 repair=4
new line.main bus1=a bus2=b length=3 units=kft faultrate=0.2 repair=6
new line.side like=head bus1=a bus2=c length=1
new load.a bus1=a kv=12.47 kw=100 numcust=10
new load.b bus1=b kv=12.47 kw=200 numcust=30
new load.c bus1=c kv=12.47 kw=50
new relay.r monitoredobj=line.head
new recloser.r monitoredobj=line.main
new fuse.f monitoredobj=line.side ratedcurrent=100
"""


def feeder_of(tmp_path, script):
    (tmp_path / "master.dss").write_text(script)
    return read_feeder(tmp_path / "master.dss").feeder


def test_saifi_is_that_of_opendss(tmp_path):
    study = Study(feeder=feeder_of(tmp_path, SCRIPT), years=[random_year(24)], mode="MODE_GRID", reliability={})
    reliability, peer = gridcarve.plan(study, until="clustering").reliability, dss.NewContext()
    peer.Text.Commands(
        f"{SCRIPT}\nset controlmode=off\nnew energymeter.m element=line.head\nsolve\nrelcalc".splitlines()
    )
    peer.Meters.First()
    assert reliability.before.saifi == pytest.approx(peer.Meters.SAIFI())
    assert reliability.before.saidi_hours == pytest.approx(0.1 * 4 + (30 * 0.12 * 6 + 0.05 * 4) / 41)
    assert not reliability.assumed


def test_opendss_defaults_are_not_taken_for_data(tmp_path):
    script = """
    new circuit.c basekv=12.47 bus1=s
    new line.one bus1=s bus2=a length=500 units=ft
    new line.two bus1=a bus2=b length=1
    new load.b bus1=b kv=12.47 kw=100
    new swtcontrol.s switchedobj=line.two switchedterm=2
    """
    feeder = feeder_of(tmp_path, script)
    one, two = feeder.branches
    assert not any(branch.HasField(name) for branch in (one, two) for name in ("faults_per_year", "repair_hours"))
    assert one.length_km == pytest.approx(0.1524) and not two.HasField("length_km")
    assert (two.switchable, two.clears_faults, two.switch_bus) == (True, False, "b")
    assert not any(bus.HasField("customers") for bus in feeder.buses)


def tables(tmp_path, headers, cells):
    (tmp_path / "buses.csv").write_text(
        "bus,kv,kw,kvar,source_pu,No. of customers\n1,11,0,0,1,\n2,11,9,3,,7\n3,11,9,3,,\n"
    )
    (tmp_path / "branches.csv").write_text(f"from,to,kind,r_ohm,x_ohm,{headers}\n1,2,Fuse,,,,,\n2,3,line,1,1,{cells}\n")
    return read_feeder(tmp_path).feeder


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("length_km,faults_per_year,repair_hours", "2,0.2,5"),
        ("Length (m),Failure rate (1/km/yr),Repair time (h)", "2000,0.1,5"),
        ("length_miles,faults per mile per year,MTTR [h]", "1.242742,0.1609344,5"),
    ],
)
def test_tables(tmp_path, headers, cells):
    feeder = tables(tmp_path, headers, cells)
    fuse, line = feeder.branches
    assert fuse.clears_faults and not line.clears_faults and not fuse.HasField("faults_per_year")
    assert (line.length_km, line.faults_per_year, line.repair_hours) == pytest.approx((2, 0.2, 5), rel=1e-5)
    assert [bus.customers if bus.HasField("customers") else None for bus in feeder.buses] == [None, 7, None]


def test_a_negative_rate_is_named(tmp_path):
    with pytest.raises(InputError, match=r"branches\.csv, line 3: faults_per_year is -1"):
        tables(tmp_path, "length_km,faults_per_year,repair_hours", "2,-1,5")
