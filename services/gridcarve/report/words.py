"""Numbers and names as people read them."""

import math
from collections.abc import Iterable, Sequence

from google.protobuf.message import Message

from gridcarve.model.kinds import FUELLED, KINDS, PLANTS
from gridcarve.v1.study_pb2 import MODE_COOPERATIVE, MODE_GRID, MODE_ISLANDED

MODES = {
    MODE_ISLANDED: "islanded (off the grid, each on its own)",
    MODE_COOPERATIVE: "cooperative (off the grid, sharing power)",
    MODE_GRID: "on the grid, and sharing power",
}

SIZES = {
    field: (f"{kind.title} converter", "MW") if field == kind.converter_field else (kind.title, kind.unit)
    for kind in KINDS
    for field in kind.fields
}
"""The label and unit of each field of a Capacity."""
RESOURCES = [kind.size_field for kind in KINDS]

COSTS = {
    **{kind.cost_line: kind.plural for kind in KINDS if kind.converter_field},
    "converters": "Converters",
    **{kind.cost_line: kind.plural for kind in KINDS if not kind.converter_field},
    "sites": "Sites",
    "upkeep": "Upkeep",
    "grid_import": "Bought from the grid",
    "grid_export": "Sold to the grid",
    "demand_charges": "Demand charges",
    "fixed_charges": "Fixed charges",
    "fuel": "Fuel",
    "emissions": "Emissions",
    "curtailment": "Spilled energy",
    "unserved": "Unserved energy",
    "exchange_paid": "Paid to other microgrids",
    "exchange_earned": "Earned from other microgrids",
}

WHOLE_COSTS = {
    "equipment_and_energy": "Equipment and energy",
    "switches": "New switches",
    "controllers": "Controllers",
    "lost_load": "Lost load",
}

ENERGIES = {
    "load_mwh": "Load",
    **{f"{kind.name}_mwh": f"{kind.title} used" for kind in PLANTS},
    "existing_mwh": "Existing generation",
    **{f"{kind.name}_mwh": kind.plural for kind in FUELLED},
    "import_mwh": "Bought",
    "export_mwh": "Sold",
    "sent_mwh": "Exchanged",
    "battery_loss_mwh": "Lost in batteries",
    "curtailed_mwh": "Curtailed",
    "unserved_mwh": "Unserved",
}

_NO_ENERGY_MWH = 1e-6


def number(value: float, digits: int = 3) -> str:
    """At least this many significant digits, and never an exponent."""
    if not math.isfinite(value):
        return str(value)
    if abs(value) < 1e-9:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:,.{max(0, decimals)}f}"


def amount(value: float, unit: str) -> str:
    """A value in MW, MWh or MVAr, shown in kW, kWh or kVAr when it is below 1."""
    if 1e-9 < value < 1e-6:
        return f"<0.001 k{unit[1:]}"
    if 1e-9 < abs(value) < 0.9995:
        return f"{number(value * 1000)} k{unit[1:]}"
    return f"{number(value)} {unit}"


def money(value: float) -> str:
    return f"{'-' if round(value) < 0 else ''}${abs(value):,.0f}"


def round_money(value: float) -> str:
    if abs(value) < 1e6:
        return money(value)
    return f"{'-' if value < 0 else ''}${number(abs(value) / 1e6)} million"


def percent(share: float) -> str:
    """Never rounds a share of neither none nor all to 0 % or 100 %."""
    if 0 < share < 0.001:
        return "<0.1 %"
    if 0.999 < share < 1:
        return ">99.9 %"
    return f"{share * 100:,.1f}".removesuffix(".0") + " %"


def is_short(unserved_mwh: float) -> bool:
    return unserved_mwh > _NO_ENERGY_MWH


def count(how_many: int, one: str, several: str = "") -> str:
    return f"{how_many:,} {one if how_many == 1 else several or one + 's'}"


def present(fields: Iterable[str], messages: Sequence[Message], least: float = 0) -> list[str]:
    """The fields that are worth a column: some message has them above `least`."""
    return [field for field in fields if any(abs(getattr(message, field)) > least for message in messages)]


def printable(line: str) -> str:
    """A name must not move the terminal's cursor."""
    return "".join(character if character.isprintable() else " " for character in line)
