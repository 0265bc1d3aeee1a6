"""Named sets of prices, each as the study keys that it stands for."""

from gridcarve.v1.economics_pb2 import Costs
from gridcarve.v1.equipment_pb2 import Battery, Generator, Pv, Wind
from gridcarve.v1.study_pb2 import PRICES_NREL_2025, Study

_LIFE_YEARS = 25
_BATTERY_PER_MWH, _BATTERY_PER_MW, _BATTERY_UPKEEP = 278_000, 527_000, 0.04

PRICE_SETS = {
    # The defaults of NREL's REopt.jl. PV, wind and the battery are from the Annual Technology Baseline 2025, as of its
    # commit 594a94e546, and the rest from its release 0.57.0. A plant's price includes its converter.
    PRICES_NREL_2025: Study(
        costs=Costs(discount_rate=0.0624, project_years=_LIFE_YEARS),
        pv=Pv(
            capital_per_mw=1_546_000,
            upkeep_per_mw_year=19_000,
            converter_per_mw=0,
            converter_ratio=1,
            life_years=_LIFE_YEARS,
        ),
        wind=Wind(
            capital_per_mw=3_477_000,
            upkeep_per_mw_year=43_000,
            converter_per_mw=0,
            converter_ratio=1,
            life_years=_LIFE_YEARS,
        ),
        battery=Battery(
            capital_per_mwh=_BATTERY_PER_MWH,
            converter_per_mw=_BATTERY_PER_MW,
            upkeep_per_mwh_year=_BATTERY_UPKEEP * _BATTERY_PER_MWH,
            converter_upkeep_per_mw_year=_BATTERY_UPKEEP * _BATTERY_PER_MW,
            charge_efficiency=0.948,
            discharge_efficiency=0.948,
            life_years=_LIFE_YEARS,
        ),
        generator=Generator(
            capital_per_mw=800_000, fuel_per_mwh=172, upkeep_per_mw_year=20_000, life_years=_LIFE_YEARS
        ),
    )
}
