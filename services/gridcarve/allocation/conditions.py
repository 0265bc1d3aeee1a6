"""What allocation plans for: each year's worst scenario, end to end, and how sizing operated it."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gridcarve.arrays import Floats, Ints, column
from gridcarve.model import economics
from gridcarve.model.clock import HOURS_PER_DAY, HOURS_PER_YEAR, step_times
from gridcarve.model.kinds import KINDS, PLANTS
from gridcarve.model.merit_order import merit_order
from gridcarve.model.purchase import Purchase
from gridcarve.model.tariff import Prices, end_to_end
from gridcarve.network.circuit import Circuit
from gridcarve.network.connections import SITE
from gridcarve.network.description import Network
from gridcarve.network.gauges import VoltageGauges
from gridcarve.network.history import Calendar
from gridcarve.network.topology import CONSTANT, Topology
from gridcarve.study import scenarios
from gridcarve.study.injections import Demand, existing_generation, owners
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, Study

# A conductor with less than this at no load is a neutral, or dead.
_LIVE_PU = 0.2


class Conditions:
    """Arrays whose last axis is the step. The study is that of `over_project`."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.plan = study, plan
        self.on_grid = study.mode == MODE_GRID
        self.purchases = {kind: Purchase.of(study, kind) for kind in KINDS}
        self.topology = Topology(study.feeder)
        self.owner = owners(self.topology, plan.clustering)
        self.network = Network.of(self.topology)
        self.on_grid_circuit = Circuit.on_grid(self.network)
        self.remoteness = _remoteness(self.on_grid_circuit)
        self.existing = existing_generation(self.topology, plan.clustering)

        lengths = [operation.steps for operation in plan.sizing.operations]
        ends = np.cumsum(lengths)
        self.steps = int(ends[-1])
        self.years = [slice(int(end - length), int(end)) for end, length in zip(ends, lengths, strict=True)]
        self.step_hours = np.repeat([year.step_minutes / 60 for year in study.years], lengths)
        self.yearly_hours = np.repeat(HOURS_PER_YEAR * economics.probabilities(study) / lengths, lengths)
        """The hours of an average year that each step stands for."""
        self.calendar = _calendar(study, lengths)

        demand, count = Demand(study, self.topology, plan.clustering), len(plan.clustering.microgrids)
        load_noise, *plant_noise = np.concatenate(
            [
                scenarios.noise(study, position, operation.scenario, count, operation.steps)
                for position, operation in enumerate(plan.sizing.operations)
            ],
            axis=2,
        )
        self.loads, self.energised = demand.groups, demand.energised()
        self.critical, self._demand = demand.critical, demand
        """The part of each group of loads that an outage has to carry."""
        self.load_pattern_mva = -demand.pattern_mva(self.network.connections)
        """What the connections inject for each group of loads."""
        self.load_levels = np.hstack([demand.levels(year) for year in study.years]) * load_noise[self.loads.microgrid]
        self.load_mw = self.loads.total_mva.real @ self.load_levels
        self.profiles_pu = {CONSTANT: np.ones((count, self.steps))}
        """Shape (microgrids, steps): the output for each MW installed, of each plant by its name."""
        for kind, factors in zip(PLANTS, plant_noise, strict=True):
            self.profiles_pu[kind.name] = self._joined(kind.name) * factors
        self.prices = [Prices.of(study, year) for year in study.years]
        self.merit_order = merit_order(study, end_to_end(self.prices))

    @cached_property
    def critical_pattern_mva(self) -> csr_array:
        return -self._demand.pattern_mva(self.network.connections, self.critical)

    def sized(self, name: str, microgrid: int) -> Floats:
        """A column of a microgrid's Balance, as sizing left it."""
        operations = self.plan.sizing.operations
        return np.concatenate([column(getattr(o.microgrids[microgrid], name), o.steps) for o in operations])

    def owners_in(self, circuit: Circuit) -> tuple[Ints, Ints]:
        """The microgrid that answers for each of the feeder's buses and branches, as far as they are in this circuit.

        A boundary branch falls to the earlier of its microgrids, and what is above the substation to the first.
        """
        topology, nobody = self.topology, len(self.plan.clustering.microgrids)
        of_buses = np.where(circuit.live & (self.owner >= 0), self.owner, nobody)
        of_branches = np.minimum(of_buses[topology.from_bus], of_buses[topology.to_bus])
        first = of_buses.min() if of_buses.min() < nobody else 0
        return np.where(of_buses < nobody, of_buses, first), np.where(of_branches < nobody, of_branches, first)

    def customers(self, circuit: Circuit) -> Ints:
        """The connections whose voltage is limited, whatever is built. On a balanced feeder, those of every bus."""
        table, topology = self.network.connections, self.topology
        if topology.has_phases:
            connections = np.union1d(list(table.load_of), self.load_pattern_mva.nonzero()[0]).astype(np.int64)
        else:
            connections = table.at(SITE, np.flatnonzero(~topology.internal))
        no_load_pu = VoltageGauges.across(circuit, connections).read_pu(circuit.no_load_pu[:, None])[:, 0]
        return connections[no_load_pu > _LIVE_PU]

    def year_of(self, step: int) -> int:
        return next(position for position, year in enumerate(self.years) if step < year.stop)

    def peak_day_hours(self) -> Floats:
        """Each step's length on the day of the highest load, scaled to a whole day, and 0 on other days."""
        peak = int(self.load_mw.argmax())
        year, per_day = self.years[self.year_of(peak)], round(HOURS_PER_DAY / self.step_hours[peak])
        start = peak - (peak - year.start) % per_day
        hours = np.zeros(self.steps)
        hours[start : min(start + per_day, year.stop)] = 1
        return hours * HOURS_PER_DAY / hours.sum()

    def _joined(self, name: str) -> Floats:
        return np.concatenate([column(getattr(y, name).values, len(y.load.values)) for y in self.study.years])


def _calendar(study: Study, lengths: list[int]) -> Calendar:
    steps = [np.arange(length) for length in lengths]
    times = np.concatenate([step_times(year, own) for year, own in zip(study.years, steps, strict=True)])
    return Calendar(np.concatenate(steps) == 0, (times - times.astype("datetime64[D]")) / np.timedelta64(1, "h"))


def _remoteness(circuit: Circuit) -> Ints:
    """Each bus's rank by electrical distance from the grid: an order in which the buses' numbering plays no part.

    The distance is how far its voltage moves when every node takes the same power.
    """
    topology, no_load_pu = circuit.topology, circuit.no_load_pu
    currents = np.divide(1, no_load_pu.conj(), out=np.zeros_like(no_load_pu), where=abs(no_load_pu) > _LIVE_PU)
    rise_pu = abs(circuit.response_pu(currents))[: len(circuit.bus_of_node)]
    distance = np.where(circuit.live, 0, np.inf)
    np.maximum.at(distance, circuit.bus_of_node, (rise_pu / (rise_pu.max() or 1)).round(10))
    return np.argsort(np.lexsort((topology.load_mva.imag, topology.load_mva.real, distance)))
