from gridcarve.study.assumptions import new_plan
from gridcarve.v1.study_pb2 import Study


def warnings(peak_kw=900, **keys):
    feeder = {"buses": [{"id": "1", "load_mw": 2}]}
    year = {"load": {"values": [peak_kw / 2, peak_kw], "unit": "LOAD_UNIT_KW"}}
    year |= {"pv": {"values": [0, 1]}, "wind": {"values": [1, 0]}}
    return list(new_plan(Study(feeder=feeder, years=[year], **keys)).warnings)


def test_likely_prices_and_free_equipment_draw_no_warning():
    assert warnings(pv={"capital_per_mw": 6e5, "converter_per_mw": 0}, wind={"buses": ["1"]}) == []


def test_prices_typed_per_kw():
    assert warnings(mode="MODE_GRID", grid={"import_per_mwh": 0.16}, pv={"capital_per_mw": 1000}) == [
        "grid.import_per_mwh is only 0.16 $/MWh. If you meant $/kWh, write 160.",
        "pv.capital_per_mw is only 1,000 $/MW. If you meant $/kW, write 1000000.",
    ]


def test_one_buildings_meter_given_as_the_feeders_total():
    (warning,) = warnings(peak_kw=65)
    assert "peaks at 0.065 MW" in warning and "unit: shape" in warning
