"""The feeder as a plan operates it: what the exports to other programs have in common."""

import numpy as np

from gridcarve.arrays import Flags, Floats, column
from gridcarve.network.topology import Topology
from gridcarve.study import scenarios
from gridcarve.study.injections import Demand, existing_generation, owners
from gridcarve.study.project import over_project
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, Study


class AsPlanned:
    """A `year` is a position among the study's years."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.plan, self.topology = over_project(study), plan, Topology(study.feeder)
        self.on_grid = self.study.mode == MODE_GRID
        self.owner = owners(self.topology, plan.clustering)
        self.demand = Demand(self.study, self.topology, plan.clustering)
        self.existing = existing_generation(self.topology, plan.clustering)
        self._island = np.array([microgrid.island for microgrid in plan.clustering.microgrids])

    def usable(self) -> Flags:
        """Off the grid, the branches to de-energised buses and between islands are taken out."""
        topology = self.topology
        if self.on_grid:
            return np.ones_like(topology.closed)
        island = np.append(self._island, -1)[self.owner]
        island[topology.indices(self.plan.allocation.deenergised_buses)] = -1
        within_one = island[topology.from_bus] == island[topology.to_bus]
        return topology.within(island >= 0) & (within_one | ~topology.closed)

    def load_levels(self, year: int) -> Floats:
        """The demand's groups by steps, in the year's worst scenario. Load is shed in proportion across an island."""
        operation, groups = self.plan.allocation.operations[year], self.demand.groups
        load_noise, *_ = scenarios.noise(self.study, year, operation.scenario, len(self._island), operation.steps)
        levels = self.demand.levels(self.study.years[year]) * load_noise[groups.microgrid]
        load_mw = np.zeros((len(self._island), operation.steps))
        np.add.at(load_mw, groups.microgrid, groups.total_mva.real[:, None] * levels)
        shed_mw = np.array([column(balance.unserved_mw, operation.steps) for balance in operation.microgrids])
        together = self._island[:, None] == self._island
        wanted_mw = together @ load_mw.clip(min=0)
        served = 1 - together @ shed_mw / np.where(wanted_mw > 0, wanted_mw, 1)
        return levels * served[groups.microgrid]

    def existing_levels(self, year: int, kind: str) -> Floats:
        """Microgrids by steps: what the feeder's own generation of this kind gives, as a share of its full output."""
        operation, names = self.plan.allocation.operations[year], [m.name for m in self.plan.clustering.microgrids]
        levels = np.zeros((len(names), operation.steps))
        for unit in operation.existing:
            if unit.kind == kind:
                at = names.index(unit.microgrid)
                levels[at] = column(unit.p_mw, operation.steps) / self.existing[kind].total_mva[at].real
        return levels
