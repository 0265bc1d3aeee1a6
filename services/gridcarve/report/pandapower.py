"""The planned feeder as a pandapower network, operated as the plan has it in the step of the highest load."""

from typing import Any

import numpy as np
import pandapower as pp

from gridcarve.arrays import Flags
from gridcarve.network.topology import Topology
from gridcarve.report.pandapower_network import Network
from gridcarve.report.steps import total
from gridcarve.study import scenarios
from gridcarve.study.injections import Demand, existing_generation, owners
from gridcarve.study.keys import with_defaults
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, Study

_TYPES = {"pv": "PV", "wind": "WP", "constant": "constant", "generator": "generator"}


def planned_network(study: Study, plan: Plan) -> str:
    """JSON for `pandapower.from_json`. A plain `runpp` on it finds the plan's voltages."""
    return pp.to_json(_Peak(with_defaults(study), plan).net)


class _Peak:
    def __init__(self, study: Study, plan: Plan) -> None:
        self._study, self._plan, self._topology = study, plan, Topology(study.feeder)
        self._owner = owners(self._topology, plan.clustering)
        loads_mw = [total(operation, "load_mw") for operation in plan.allocation.operations]
        self._year = int(np.argmax([load_mw.max() for load_mw in loads_mw]))
        self._operation, self._step = plan.allocation.operations[self._year], int(loads_mw[self._year].argmax())

        names = [*(microgrid.name for microgrid in plan.clustering.microgrids), None]
        title = f"{plan.name}: year {self._operation.year}, step {self._step}"
        self._network = Network(self._topology, title, [names[owner] for owner in self._owner], self._usable())
        self.net = self._network.net
        self._add_loads()
        self._add_existing()
        self._add_sites()
        self._add_sources()
        self._network.solve()

    def _usable(self) -> Flags:
        """Off the grid, the branches to de-energised buses and between islands are taken out."""
        topology = self._topology
        if self._study.mode == MODE_GRID:
            return np.ones_like(topology.closed)
        island = np.array([*(microgrid.island for microgrid in self._plan.clustering.microgrids), -1])[self._owner]
        island[topology.indices(self._plan.allocation.deenergised_buses)] = -1
        within_one = island[topology.from_bus] == island[topology.to_bus]
        return topology.within(island >= 0) & (within_one | ~topology.closed)

    def _add_loads(self) -> None:
        operation, demand = self._operation, Demand(self._study, self._topology, self._plan.clustering)
        noise = scenarios.noise(self._study, self._year, operation.scenario, len(operation.microgrids), operation.steps)
        levels = demand.levels(self._study.years[self._year])[:, self._step]
        levels *= (noise[0, :, self._step] * self._served())[demand.groups.microgrid]
        load_mva = demand.groups.pattern_mva @ levels
        buses = np.flatnonzero(load_mva)
        if len(buses):
            pp.create_loads(self.net, self._network.index[buses], load_mva[buses].real, load_mva[buses].imag)

    def _served(self) -> list[float]:
        """The share of each microgrid's load that is served. Load is shed in proportion across an island."""
        islands = [microgrid.island for microgrid in self._plan.clustering.microgrids]
        shed_mw, load_mw = (
            np.bincount(islands, [self._now(balance, name) for balance in self._operation.microgrids])
            for name in ("unserved_mw", "load_mw")
        )
        return [1 - shed_mw[island] / (load_mw[island] or 1) for island in islands]

    def _add_existing(self) -> None:
        """One static generator for each bus and kind."""
        groups = existing_generation(self._topology, self._plan.clustering)
        positions = {microgrid.name: i for i, microgrid in enumerate(self._plan.clustering.microgrids)}
        for kind, (_, pattern_mva) in groups.items():
            levels = np.zeros(len(positions))
            for unit in self._operation.existing:
                if unit.kind == kind:
                    at = positions[unit.microgrid]
                    levels[at] = self._now(unit, "p_mw") / groups[kind].total_mva[at].real
            full_mva, output_mva = pattern_mva.sum(axis=1), pattern_mva @ levels
            if len(buses := np.flatnonzero(full_mva)):
                pp.create_sgens(
                    self.net,
                    self._network.index[buses],
                    output_mva[buses].real,
                    output_mva[buses].imag,
                    sn_mva=abs(full_mva[buses]),
                    name=f"existing {kind}",
                    type=_TYPES[kind],
                )

    def _add_sites(self) -> None:
        dispatch = {site.bus: site for site in self._operation.sites}
        for site in self._plan.allocation.sites:
            bus, sizes, run = self._network.bus(site.bus), site.capacity, dispatch[site.bus]
            ratings_mw = {"pv": sizes.pv_converter_mw, "wind": sizes.wind_converter_mw, "generator": sizes.generator_mw}
            for kind, mw in ratings_mw.items():
                if mw:
                    output_mw = self._now(run, f"{kind}_mw")
                    pp.create_sgen(self.net, bus, output_mw, sn_mva=mw, name=f"planned {kind}", type=_TYPES[kind])
            if sizes.var_mvar:
                output_mvar = self._now(run, "var_mvar")
                pp.create_sgen(self.net, bus, 0, output_mvar, sizes.var_mvar, "planned compensator", type="compensator")
            if sizes.battery_mwh:
                pp.create_storage(
                    self.net,
                    bus,
                    -self._now(run, "battery_mw"),
                    sizes.battery_mwh,
                    sn_mva=sizes.battery_converter_mw,
                    soc_percent=100 * self._now(run, "soc_mwh") / sizes.battery_mwh,
                    name="planned battery",
                )

    def _add_sources(self) -> None:
        """Off the grid, an external grid at each reference bus holds its voltage, and has nothing left to supply."""
        on_grid = self._study.mode == MODE_GRID
        for source in {source.bus: source for source in self._topology.feeder.sources}.values():
            bus = self._network.bus(source.bus)
            pp.create_ext_grid(self.net, bus, source.v_pu or 1, source.angle_degrees, "grid", in_service=on_grid)
        for site in self._operation.sites:
            if not on_grid and site.bus in self._plan.allocation.reference_buses:
                pp.create_ext_grid(self.net, self._network.bus(site.bus), self._now(site, "v_pu"), name="reference")

    def _now(self, part: Any, name: str) -> float:
        values = getattr(part, name)
        return values[self._step] if values else 0.0
