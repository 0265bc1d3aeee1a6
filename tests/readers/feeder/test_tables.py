import csv
import math

import openpyxl
import pytest

from gridcarve.readers.feeder import is_feeder, read_feeder
from gridcarve.v1 import feeder_pb2
from tests.readers.feeder.samples import BRANCHES, BUSES, assert_is_the_sample, refusal, warned, write


def pair(folder, buses=BUSES, branches=BRANCHES, encoding="utf-8"):
    write(folder, "branches.csv", branches, encoding)
    return write(folder, "buses.csv", buses, encoding)


def test_either_file_or_their_folder_names_the_feeder(tmp_path):
    pair(tmp_path)
    write(tmp_path, "2020.csv", "load\n1\n")
    for path in (tmp_path / "buses.csv", tmp_path / "branches.csv", tmp_path):
        assert is_feeder(path)
        assert_is_the_sample(read := read_feeder(path))
        assert ({file.name for file in read.files}, read.warnings) == ({"buses.csv", "branches.csv"}, [])


def test_a_file_finds_its_own_companion(tmp_path):
    write(tmp_path, "South Lines.csv", BRANCHES.replace("0.5", "5"))
    write(tmp_path, "North Lines.CSV", BRANCHES)
    assert_is_the_sample(read_feeder(write(tmp_path, "north nodes.csv", BUSES)))


def test_both_tables_in_one_file(tmp_path):
    assert_is_the_sample(read_feeder(write(tmp_path, "feeder.csv", f"Buses\n{BUSES}\nBranches\n{BRANCHES}")))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Drawn up in May"])
    book.create_sheet("Capacitors").append([2, 300])
    for text in (BRANCHES, BUSES):
        sheet = book.create_sheet()
        for row in csv.reader(["North feeder", "", *text.splitlines()]):
            sheet.append([None, *(float(cell) if cell[:1].isdigit() else cell for cell in row)])
    book.save(tmp_path / "feeder.xlsx")
    assert_is_the_sample(read := read_feeder(tmp_path / "feeder.xlsx"))
    assert [bus.id for bus in read.feeder.buses] == ["1", "2", "3", "4"]
    assert read.warnings == ["These sheets hold no bus or branch table, and are left out: Capacitors."]
    assert any(note.endswith("left out: Sheet.") for note in read.notes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(",", ";").replace(".", ",").replace("1200,5", "1.200,5"),
        lambda text: text.replace("1200.5", '"1,200.5"'),
        lambda text: text.replace(",", " \t ").replace("\n", "\r\n\r\n").upper(),
        lambda text: f"Réseau Nord\nExported,today\n\n{text}Total,,2450.5,790\nChecked in May\n",
        lambda text: text.replace("\n3", f"\n{text.splitlines()[0]}\n3"),
    ],
    ids=["decimal commas", "thousands", "tabs, spaces and capitals", "title and totals", "repeated header"],
)
def test_as_people_save_them(tmp_path, saved, encoding):
    assert_is_the_sample(read_feeder(pair(tmp_path, saved(BUSES), saved(BRANCHES), encoding)))


def test_other_headers_and_units(tmp_path):
    buses = "Node,Voltage (kV),P [MW],Q [MVAr],Slack voltage (p.u.)\nSub,11,,,1.02\nA,,1.2005,.4\nB,,.8,.3\nC,,.45,.09"
    branches = "From,To,R (Ω/km),X (Ω/km),Length (m),In service\n"
    branches += "SUB,a,1,.8,500,1\nA,B,5,3,250,yes\nA,C,.9,.6,1000,\nB,C,1,1,2000,0"
    assert_is_the_sample(read_feeder(pair(tmp_path, buses, branches)))


def test_units_in_a_row_of_their_own_and_ids_with_a_point(tmp_path):
    buses = BUSES.replace("bus,kv,load_kw,load_kvar,source_pu", "Bus,Voltage,P,load_kvar,Source\n,kV,(kW),kvar,p.u.")
    assert_is_the_sample(read_feeder(pair(tmp_path, buses, BRANCHES.replace("\n2,", "\n2.0,"))))


def test_optional_columns(tmp_path):
    buses = "bus,kv,load_kw,power_factor,source,capacitor_kvar,pv_kw,longitude,latitude,owner\n"
    buses += "a,10,,,yes,,,7,48\nb,10,,,,300,,7.1,48\nc,0.4,80,0.8,,,50,7.1,48.1,town\nd,0.4"
    branches = "name,from,to,kind,r_ohm,x_ohm,b_us,rating_a,rating_kva,tap\n"
    branches += "L1,a,b,,1,2,100,200\nT1,b,c,,0.0016,0.0064,,,400,0.975\nS1,c,d,switch"
    read = read_feeder(pair(tmp_path, buses, branches))
    (_, b, c, _), (line, transformer, switch), (pv,) = read.feeder.buses, read.feeder.branches, read.feeder.generation
    assert (b.shunt_mvar, c.load_mvar, c.y) == pytest.approx((0.3, 0.06, 48.1))
    assert (line.x_pu, line.b_pu, line.rating_mva) == pytest.approx((0.02, 0.01, 2 * math.sqrt(3)))
    assert (transformer.x_pu, transformer.tap_ratio, transformer.rating_mva) == pytest.approx((0.04, 0.975, 0.4))
    assert (transformer.kind, switch.kind) == (feeder_pb2.BRANCH_KIND_TRANSFORMER, feeder_pb2.BRANCH_KIND_SWITCH)
    assert (pv.kind, pv.p_mw, switch.id, read.feeder.geographic) == (feeder_pb2.GENERATION_KIND_PV, 0.05, "S1", True)
    assert warned(read, "not understood", "owner")


@pytest.mark.parametrize(
    ("buses", "branches", "message"),
    [
        (BUSES.replace("load_kw", "load"), BRANCHES, "buses.csv, line 1: the bus table has no column load_kw"),
        (BUSES, BRANCHES.replace("r_ohm", "r_pu"), "no column r_ohm"),
        (BUSES.replace("source_pu", "source_pu,P (kW)"), BRANCHES, "both 'load_kw' and 'P (kW)'"),
        (BUSES.replace("800", "8OO"), BRANCHES, "buses.csv, line 4: '8OO' is not a number"),
        (BUSES.replace("1200.5", "1,200.5"), BRANCHES, "line 3: the source's voltage is 400"),
        (BUSES.replace(",11,", ",11000,"), BRANCHES, "line-to-line voltage in kV"),
        (BUSES.replace("1.02", ""), BRANCHES, "no bus is the source"),
        (BUSES, BRANCHES.replace("1.25", "1,25"), "line 3: this row is wider than the header"),
        (BUSES, BRANCHES.replace("1.25", ""), "branches.csv, line 3: r_ohm is blank"),
        (BUSES, BRANCHES.replace("2,4", "2,5"), "branches.csv, line 4: there is no bus 5"),
        (BUSES, BRANCHES.replace("open", "ajar"), "status is 'ajar'"),
        (BUSES, BRANCHES + ",,1,1\n,,2,2\n", "line 6: from_bus is blank"),
        (BUSES, BRANCHES.splitlines()[0], "the branch table has no rows"),
        (BUSES, "nothing,here", "no branch table was found"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_name_their_place(tmp_path, buses, branches, message):
    assert message in refusal(pair(tmp_path, buses, branches))


def test_series_and_studies_are_not_feeders(tmp_path, shared):
    others = [write(tmp_path, "meter.csv", "From,To,kWh\n00:00,00:30,1\n"), write(tmp_path, "a.json", "{}")]
    assert not any(map(is_feeder, [*others, *(shared / "data/series").iterdir(), shared / "cases/grid.yaml"]))


@pytest.mark.parametrize(("closed", "opened"), [("N.C.", "N.O."), ("NC", "NO"), ("Normally closed", "Normally open")])
def test_ties_as_planners_mark_them(tmp_path, closed, opened):
    assert_is_the_sample(read_feeder(pair(tmp_path, BUSES, BRANCHES.replace("open", opened).replace("closed", closed))))


def test_loads_in_kva_need_their_power_factor(tmp_path):
    buses = "bus,kv,Load (kVA),PF,source_pu\n1,11,0,,1\n2,11,500,0.8\n3,11,100,-0.6\n4,11"
    loads = [complex(bus.load_mw, bus.load_mvar) for bus in read_feeder(pair(tmp_path, buses)).feeder.buses]
    assert loads == pytest.approx([0, 0.4 + 0.3j, 0.06 - 0.08j, 0])
    assert "line 3: power_factor is blank" in refusal(pair(tmp_path, buses.replace("0.8", "")))


def test_every_faulty_row_is_named(tmp_path):
    message = refusal(pair(tmp_path, BUSES, BRANCHES.replace("2,4", "2,5").replace("open", "ajar")))
    assert "line 4: there is no bus 5" in message
    assert "line 5: status is 'ajar'" in message
