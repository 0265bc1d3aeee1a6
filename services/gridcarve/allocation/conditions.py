"""What allocation plans for: each year's worst scenario, end to end, and how sizing operated it."""

import numpy as np

from gridcarve.arrays import Floats, Ints, column
from gridcarve.network.circuit import Circuit
from gridcarve.network.topology import Topology
from gridcarve.study import economics, scenarios
from gridcarve.study.injections import Demand, existing_generation, owners
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, Study


class Conditions:
    """Arrays whose last axis is the step. The study has its defaults."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.study, self.plan = study, plan
        self.on_grid = study.mode == MODE_GRID
        self.topology = Topology(study.feeder)
        self.owner = owners(self.topology, plan.clustering)
        self.internal = np.array([bus.internal for bus in self.topology.feeder.buses])
        self.on_grid_circuit = Circuit.on_grid(self.topology, self.topology.supplied)
        self.remoteness = _remoteness(self.on_grid_circuit)
        self.existing = existing_generation(self.topology, plan.clustering)

        lengths = [operation.steps for operation in plan.sizing.operations]
        ends = np.cumsum(lengths)
        self.steps = int(ends[-1])
        self.years = [slice(int(end - length), int(end)) for end, length in zip(ends, lengths, strict=True)]
        self.step_hours = np.repeat([year.step_minutes / 60 for year in study.years], lengths)
        # The hours of an average year that each step stands for.
        self.yearly_hours = np.repeat(economics.HOURS_PER_YEAR * economics.probabilities(study) / lengths, lengths)

        demand, count = Demand(study, self.topology, plan.clustering), len(plan.clustering.microgrids)
        load_noise, pv_noise, wind_noise = np.concatenate(
            [
                scenarios.noise(study, position, operation.scenario, count, operation.steps)
                for position, operation in enumerate(plan.sizing.operations)
            ],
            axis=2,
        )
        self.loads = demand.groups
        self.load_levels = np.hstack([demand.levels(year) for year in study.years]) * load_noise[self.loads.microgrid]
        self.load_mw = self.loads.total_mva.real @ self.load_levels
        self.profiles = {
            "pv": self._joined("pv") * pv_noise,
            "wind": self._joined("wind") * wind_noise,
            "constant": np.ones((count, self.steps)),
        }
        rates = zip(*(economics.tariff(study, year) for year in study.years), strict=True)
        self.prices = economics.marginal_prices(study, economics.Tariff(*map(np.concatenate, rates)))

    def sized(self, name: str, microgrid: int) -> Floats:
        """A column of a microgrid's Balance, as sizing left it."""
        operations = self.plan.sizing.operations
        return np.concatenate([column(getattr(o.microgrids[microgrid], name), o.steps) for o in operations])

    def owners_in(self, circuit: Circuit) -> tuple[Ints, Ints]:
        """The microgrid that answers for each bus and each branch. Those above the substation fall to the first."""
        nobody = len(self.plan.clustering.microgrids)
        owner = np.full(circuit.size, nobody)
        owner[: len(circuit.buses)] = np.where(self.owner >= 0, self.owner, nobody)[circuit.buses]
        first = owner.min() % nobody
        of_branches = np.minimum(owner[circuit.from_node], owner[circuit.to_node])
        of_buses = owner[: len(circuit.buses)]
        return np.where(of_buses < nobody, of_buses, first), np.where(of_branches < nobody, of_branches, first)

    def year_of(self, step: int) -> int:
        return next(position for position, year in enumerate(self.years) if step < year.stop)

    def peak_day_hours(self) -> Floats:
        """Each step's length on the day of the highest load, scaled to a whole day, and 0 on other days."""
        peak = int(self.load_mw.argmax())
        year, per_day = self.years[self.year_of(peak)], round(24 / self.step_hours[peak])
        start = peak - (peak - year.start) % per_day
        hours = np.zeros(self.steps)
        hours[start : min(start + per_day, year.stop)] = 1
        return hours * 24 / hours.sum()

    def _joined(self, name: str) -> Floats:
        return np.concatenate([column(getattr(y, name).values, len(y.load.values)) for y in self.study.years])


def _remoteness(circuit: Circuit) -> Ints:
    """Each bus's rank by electrical distance from the grid: an order in which the buses' numbering plays no part."""
    rise_pu = abs(circuit.response_pu(np.conj(1 / circuit.no_load_pu)[:, None]))[: len(circuit.buses), 0]
    distance = np.full(len(circuit.node_of), np.inf)
    distance[circuit.buses] = (rise_pu / (rise_pu.max() or 1)).round(10)
    load_mva = circuit.topology.load_mva
    return np.argsort(np.lexsort((load_mva.imag, load_mva.real, distance)))
