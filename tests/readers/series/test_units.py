"""A unit is read whole, or not at all."""

import pytest

from gridcarve.readers.series.units import unit_in
from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table

TIMES, VALUES = stamps("2021-06-01", 24), noise(24)
SITE = "latitude: 41, longitude: 0"
LIGHT = [max(0, 800 - 130 * abs(hour - 11.5)) for hour in range(24)]


@pytest.mark.parametrize(
    ("symbol", "spellings"),
    [
        ("W/m2", "W m-2|W m^-2|W m**-2|W·m⁻²|W/m²|W/m^2|Wm-2|watts per m2|w_m2"),
        ("Wh/m2", "Wh/m^2|W-hr/m^2"),
        ("cents/kWh", "ct./kWh|c€/kWh|cts/kWh|Rp./kWh|snt/kWh|ore/kWh|öre/kWh|US¢/kWh|Cent pro kWh|p/kWh|c/kWh"),
        ("cents/kWh", "cent €/kWh|cents USD/kWh|ckWh"),
        ("W/m2", "W/sq m|watts per square metre"),
        ("mph", "mph|miles per hour"),
        ("knots", "kn|knot"),
        ("per kWh", "$/kWh|EUR/kWh|€ / kWh|CHF per kWh|usd_kwh|円/kWh|KES/kWh"),
        ("per MWh", "EUR/MWh|£/MWh|A$/MWh|EUR MWh-1"),
        ("m/s", "m s-1|m s**-1|m/sec"),
        ("kWh", "kWh|kilowatt-hours|kW·h|kW h|kWh/15 min"),
        ("kW", "kW|kilowatts|kWh/h"),
    ],
)
def test_spellings(symbol, spellings):
    assert {text: unit_in(f"Value ({text})").symbol for text in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), symbol
    )


def test_cents_that_are_named_apart_from_the_kwh():
    assert unit_in("Price in cents (per kWh)").symbol == "cents/kWh"
    assert unit_in("Price C (EUR/kWh)").symbol == "per kWh"


FRACTIONS = "W/ft2", "kWh/day", "kWh d-1", "kWh/m2/day", "xyz/kWh", "$/kW", "kW/customer", "Btu/h"
SCALED = "1000 kWh", "kW x 1000", "0.1 m/s", "k€/MWh"


@pytest.mark.parametrize("text", [*FRACTIONS, *SCALED, "ct", "therms", "Beaufort"])
def test_a_part_of_a_unit_never_matches(tmp_path, text):
    assert unit_in(f"Load ({text})").kind == "unknown"
    assert "no unit that gridcarve knows" in refusal(tmp_path, a=table(f"time,Load ({text})", TIMES, VALUES))


def pv(folder, unit, scale=1, key=""):
    header = f"time,load,GHI ({unit}),DNI ({unit}),DHI ({unit})"
    light = [[scale * share * value for value in LIGHT] for share in (1, 0.9, 0.2)]
    entry = f"{{path: a.csv, pv: {{{SITE}, {key}}}}}"
    return read_year(folder, entry, a=table(header, TIMES, VALUES, *light))[0].pv


@pytest.mark.parametrize(("unit", "scale"), [("W m-2", 1), ("kW/m2", 1e-3), ("J m-2", 3600), ("MJ/m2", 36e-4)])
def test_light_in_any_unit_gives_the_same_pv(tmp_path, unit, scale):
    assert_values(pv(tmp_path, unit, scale), pv(tmp_path, "W/m2").values)


def test_a_stated_unit_holds_for_all_the_columns_of_light(tmp_path):
    assert_values(pv(tmp_path, "W", key="unit: w_per_m2"), pv(tmp_path, "W/m2").values)
