"""A study's sizing problem in PyPSA: `python -m benchmarks.pypsa_peer STUDY simplex|ipm`.

It takes one year of hours without noise, a generator or export. The microgrids share power, so one bus stands for all.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from linopy import LinearExpression

import gridcarve
from gridcarve.model.clock import step_times
from gridcarve.model.economics import unit_costs
from gridcarve.model.outage import rides_through
from gridcarve.study.keys import with_defaults
from gridcarve.v1.study_pb2 import MODE_GRID, Study


def network_of(study: Study) -> tuple[pypsa.Network, float]:
    """The network, and the part of the yearly cost that no decision changes.

    What is spilled is all that is available, plus what is bought, less the load. So its price goes onto those.
    """
    (year,), costs, battery = study.years, unit_costs(study), study.battery
    spill_per_mwh = study.costs.curtailment_per_mwh
    load_mw = sum(bus.load_mw for bus in study.feeder.buses) * np.array(year.load.values)
    network = pypsa.Network(snapshots=range(len(load_mw)))
    network.add("Bus", ["feeder", "pv", "wind", "battery"])
    network.add("Load", "load", bus="feeder", p_set=pd.Series(load_mw))
    for name in ("pv", "wind"):
        profile = pd.Series(getattr(year, name).values[:])
        per_mw = costs[f"{name}_mw"] + spill_per_mwh * profile.sum()
        network.add("Generator", name, bus=name, p_nom_extendable=True, p_max_pu=profile, capital_cost=per_mw)
        network.add(
            "Link", name, bus0=name, bus1="feeder", p_nom_extendable=True, capital_cost=costs[f"{name}_converter_mw"]
        )
    levels = {"e_min_pu": battery.soc_min, "e_max_pu": battery.soc_max, "e_cyclic": True}
    network.add("Store", "battery", bus="battery", e_nom_extendable=True, capital_cost=costs["battery_mwh"], **levels)
    charger = {"efficiency": battery.charge_efficiency, "capital_cost": costs["battery_converter_mw"]}
    network.add("Link", "charge", bus0="feeder", bus1="battery", p_nom_extendable=True, **charger)
    network.add(
        "Link",
        "discharge",
        bus0="battery",
        bus1="feeder",
        p_nom_extendable=True,
        efficiency=battery.discharge_efficiency,
    )
    if study.mode == MODE_GRID:
        per_mwh = study.grid.import_per_mwh + spill_per_mwh
        network.add("Generator", "grid", bus="feeder", p_nom=study.grid.import_limit_mw, marginal_cost=per_mwh)
    return network, -spill_per_mwh * load_mw.sum()


def one_converter(network: pypsa.Network) -> None:
    """It is rated on the feeder's side, and a link on the side that it draws from."""
    rating_mw, efficiency = network.model["Link-p_nom"], network.links.efficiency["discharge"]
    charging_mw, discharging_mw = (rating_mw.sel(name=name, drop=True) for name in ("charge", "discharge"))
    network.model.add_constraints(charging_mw == efficiency * discharging_mw, name="one converter")


def demand_charge(network: pypsa.Network, study: Study) -> None:
    """On each month's peak."""
    model, steps = network.model, np.arange(len(network.snapshots))
    months = step_times(study.years[0], steps).astype("datetime64[M]")
    bought_mw = model["Generator-p"].sel(name="grid", drop=True)
    for month in np.unique(months):
        peak_mw = model.add_variables(lower=0, name=f"peak {month}")
        model.add_constraints(bought_mw.isel(snapshot=steps[months == month]) - peak_mw <= 0)
        model.objective += study.grid.demand_per_mw_month * peak_mw


def ride_through(network: pypsa.Network, study: Study) -> None:
    """level before t + fallen[t] >= the largest of fallen[t + 1 : t + hours + 1], by running maxima within blocks."""
    model, battery, hours = network.model, study.battery, study.outage.hours
    steps = pd.RangeIndex(len(network.snapshots), name="snapshot")
    points = pd.RangeIndex(len(steps) + hours, name="point")

    def size(variable: str, name: str) -> Any:
        return model[variable].sel(name=name, drop=True)

    def at(variable: Any, positions: np.ndarray) -> Any:
        labels = variable.labels.to_numpy()[positions, None]
        terms = {"vars": (("row", "_term"), labels), "coeffs": (("row", "_term"), np.ones(labels.shape))}
        return LinearExpression(xr.Dataset(terms, coords={"row": range(len(positions))}), model)

    discharge = model.add_variables(coords=[steps], name="outage discharge")
    supply = 1 * discharge
    for name in ("pv", "wind"):
        output = model.add_variables(lower=0, coords=[steps], name=f"outage {name}")
        model.add_constraints(output <= size("Generator-p_nom", name) * network.generators_t.p_max_pu[name])
        model.add_constraints(output <= size("Link-p_nom", name))
        supply += output
    model.add_constraints(supply == study.outage.critical_share * network.loads_t.p_set["load"])
    fall, converter = model.add_variables(coords=[steps], name="fall"), size("Link-p_nom", "charge")
    model.add_constraints(discharge <= converter)
    model.add_constraints(discharge >= -1 * converter)
    model.add_constraints(fall >= discharge / battery.discharge_efficiency)
    model.add_constraints(fall >= discharge * battery.charge_efficiency)

    fallen, since, until = (model.add_variables(coords=[points], name=name) for name in ("fallen", "since", "until"))
    later, starts = np.arange(1, len(points)), np.arange(len(steps))
    within = later[later % hours > 0]
    model.add_constraints(at(fallen, later) - at(fallen, later - 1) == at(fall, (later - 1) % len(steps)))
    model.add_constraints(since >= fallen)
    model.add_constraints(until >= fallen)
    model.add_constraints(at(since, within) >= at(since, within - 1))
    model.add_constraints(at(until, within - 1) >= at(until, within))
    above = at(size("Store-e", "battery"), starts - 1) - battery.soc_min * size("Store-e_nom", "battery")
    model.add_constraints(above + at(fallen, starts) >= at(until, starts + 1))
    model.add_constraints(above + at(fallen, starts) >= at(since, starts + hours))


def main() -> None:
    path, method = sys.argv[1:]
    study = with_defaults(gridcarve.load_study(path))
    network, constant = network_of(study)

    def more_rows(network: pypsa.Network, _snapshots: pd.Index) -> None:
        one_converter(network)
        if study.grid.demand_per_mw_month:
            demand_charge(network, study)
        if rides_through(study):
            ride_through(network, study)

    started = time.perf_counter()
    network.optimize(solver_name="highs", solver=method, extra_functionality=more_rows, log_to_console=False)
    print(json.dumps({"annual_cost": network.objective + constant, "solve_seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main()
