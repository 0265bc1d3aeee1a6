"""A study and its microgrids as the arrays that sizing works on."""

from copy import copy
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints, column
from gridcarve.model import economics
from gridcarve.model.battery import Battery
from gridcarve.model.clock import HOURS_PER_YEAR
from gridcarve.model.finance import site_item
from gridcarve.model.installed import installed_sizes
from gridcarve.model.kinds import BATTERY, FUELLED, PLANTS, SIZED
from gridcarve.model.merit_order import MeritOrder, may_shed, merit_order
from gridcarve.model.outage import fuel_store_mwh, promised_groups
from gridcarve.model.purchase import Purchase
from gridcarve.model.sizes import FIELDS, Bounds, power_column, size_column
from gridcarve.model.tariff import GridLimits, Prices
from gridcarve.network.topology import Topology
from gridcarve.sizing.bounds import DEFAULT_UPPER, all_sites, size_bounds
from gridcarve.study.injections import Demand, existing_generation
from gridcarve.study.project import over_project
from gridcarve.study.scenarios import noise
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study

FORGIVEN_SHORTFALL = 1e-6
"""Of the peak load. Rounding a fixed size to six digits may leave a design short by so much."""
_SAME_SHAPE, _NO_LOAD_MW = 1e-10, 1e-12


class Period(NamedTuple):
    """A year before any noise."""

    name: str
    step_hours: float
    load_mw: Floats
    """Shape (microgrids, steps)."""
    critical_mw: Floats
    """Shape (microgrids, steps)."""
    plant_pu: Floats
    """Shape (PLANTS, steps): the output per MW installed."""
    prices: Prices
    merit_order: MeritOrder
    has_negative_load: bool

    @property
    def steps(self) -> int:
        return self.load_mw.shape[1]

    @property
    def yearly_hours(self) -> float:
        """That each step stands for, since a series of any length stands for a whole year."""
        return HOURS_PER_YEAR / self.steps


class Scenario(NamedTuple):
    """One way that a year may go. No value is negative."""

    period: Period
    probability: float
    microgrids: Ints
    load_mw: Floats
    """Shape (microgrids, steps)."""
    existing_mw: Floats
    """Shape (microgrids, steps): what the feeder's own generation can give."""
    plant_pu: Floats
    """Shape (PLANTS, microgrids, steps)."""
    critical_mw: Floats
    """Shape (microgrids, steps). It has no steps where there is no outage to try."""

    def of_rows(self, rows: Ints) -> "Scenario":
        if len(rows) == len(self.microgrids):
            return self
        return self._replace(
            microgrids=self.microgrids[rows],
            load_mw=self.load_mw[rows],
            existing_mw=self.existing_mw[rows],
            plant_pu=self.plant_pu.take(rows, axis=1),
            critical_mw=self.critical_mw[rows],
        )

    def rows_of(self, groups: list[Ints]) -> list[Ints]:
        """Of those among these groups of microgrids that it has."""
        return [np.searchsorted(self.microgrids, group) for group in groups if group[0] in self.microgrids]


class Found(NamedTuple):
    """What a solver returns. Its costs lack the problem's `constant_cost`."""

    sizes: Floats
    lower_bound: float
    continuous_bound: float
    """As if there were no lots."""


class Problem:
    """Copy k of year y is the scenario with the number y * copies + k."""

    def __init__(self, study: Study, clustering: Clustering) -> None:
        self.given_study = study
        self.study = study = over_project(study)
        self.clustering = clustering
        self.names = [microgrid.name for microgrid in clustering.microgrids]
        self.microgrids = np.arange(len(self.names))
        island_of = np.array([microgrid.island for microgrid in clustering.microgrids])
        self.islands = [np.flatnonzero(island_of == island) for island in dict.fromkeys(island_of.tolist())]
        """The microgrids of each group that may exchange power."""

        self.grid_limits = GridLimits.of(study)
        self.battery = Battery.of(study)
        self.may_shed = may_shed(study)
        self.has_priced_energy = any([*self.grid_limits, self.may_shed, *(kind.is_offered(study) for kind in FUELLED)])
        """Otherwise all energy is free, and the only question is whether there is enough."""
        costs = economics.unit_costs(study)
        self.unit_costs = np.array([costs[field] for field in FIELDS])
        self.site_costs = {kind: costs[site_item(kind)] for kind in SIZED}
        self.purchases = {kind: Purchase.of(study, kind) for kind in SIZED}
        self.is_discrete = any(purchase.is_discrete for purchase in self.purchases.values())

        self.topology = Topology(study.feeder)
        self._demand = Demand(study, self.topology, clustering)
        self.periods = [self._period(year) for year in study.years]
        self.longest_steps = max(period.steps for period in self.periods)
        self.has_negative_price = any(period.merit_order.has_negative_price for period in self.periods)
        self.noisy = study.scenarios.count > 0
        self.copies = max(study.scenarios.count, 1)
        self.scenario_count = len(self.periods) * self.copies
        self.probabilities = economics.probabilities(study) / self.copies
        """Of one copy of each year."""

        drawn_mw = [np.maximum(period.load_mw, 0) for period in self.periods]
        self.mean_load_mw: Floats = np.mean([load_mw.mean(axis=1) for load_mw in drawn_mw], axis=0)
        self.peak_load_mw = np.max([load_mw.max(axis=1) for load_mw in drawn_mw], axis=0)
        energised = self._demand.energised()
        self.sites = all_sites(study, self.topology, clustering)
        self.installed = installed_sizes(study, clustering) * energised[:, None]
        """Of the feeder's own batteries and fuelled generators. Sizes and their bounds include these."""
        lower, upper, cause = size_bounds(study, self.topology, self.names, self.sites, energised)
        self.bounds = Bounds(lower + self.installed, upper + self.installed, cause)
        self._existing_mw = {
            name: (groups.total_mva.real * energised)[:, None]
            for name, groups in existing_generation(self.topology, clustering).items()
        }

        self.fuel_store_mwh = np.full(len(self.names), fuel_store_mwh(study, microgrids=1))
        self.promised_groups = promised_groups(study, clustering)
        """The microgrids of each island that has to ride through."""
        is_each_alone = len(self.promised_groups) == len(self.names)
        self.outage_groups = self._alike_as_one() if is_each_alone and not self.is_discrete else self.promised_groups
        """The same as the solvers take them."""
        self.pools = self.outage_groups or self.islands
        """The microgrids among which a unit may be moved."""
        self.mean_critical_mw: Floats = np.mean([period.critical_mw.mean(axis=1) for period in self.periods], axis=0)
        self.weights = self.mean_load_mw.copy()
        """Within a pool, the sizes follow these."""
        if is_each_alone:
            np.copyto(self.weights, self.mean_critical_mw, where=self.mean_critical_mw > 0)
        self.battery_shares: Floats | None = None
        """If set, the search gives each microgrid this share of its island's battery and of its converter."""

    def scenario(self, number: int, microgrids: Ints) -> Scenario:
        year, draw = divmod(number, self.copies)
        factors = noise(self.study, year, draw, microgrids.tolist(), self.periods[year].steps)
        period, probability = self.periods[year], self.probabilities[year]
        return self._scaled(period, probability, microgrids, factors, with_outages=bool(self.outage_groups))

    def test_scenario(self, year: Year) -> Scenario:
        period = self._period(year)
        return self._scaled(
            period, 1, self.microgrids, np.ones((1 + len(PLANTS), *period.load_mw.shape)), with_outages=True
        )

    def within(self, bounds: Bounds) -> "Problem":
        changed = copy(self)
        changed.bounds = bounds
        return changed

    def with_grid(self, limits: GridLimits) -> "Problem":
        changed = copy(self)
        changed.grid_limits = limits
        return changed

    def with_battery_shares(self, weights: Floats) -> "Problem":
        changed = copy(self)
        changed.battery_shares = np.zeros(len(weights))
        for members in self.islands:
            own = weights[members] if weights[members].any() else np.ones(len(members))
            changed.battery_shares[members] = own / own.sum()
        return changed

    def with_battery_ratio(self, mw_per_mwh: float) -> "Problem":
        changed = copy(self)
        changed.purchases = self.purchases | {BATTERY: self.purchases[BATTERY]._replace(converter_ratio=mw_per_mwh)}
        return changed

    def as_promised(self) -> "Problem":
        """With each island of an outage taken by itself, as it really is."""
        changed = copy(self)
        changed.outage_groups = self.promised_groups
        return changed

    def without_ride_through(self) -> "Problem":
        changed = copy(self)
        changed.promised_groups = changed.outage_groups = []
        changed.pools, changed.weights = self.islands, self.mean_load_mw
        return changed

    def merged(self, groups: list[Ints]) -> "Problem":
        """The problem in which each group of microgrids, all of one pool, is a single microgrid."""

        def summed(rows: Floats) -> Floats:
            return np.array([rows[group].sum(axis=0) for group in groups])

        firsts = [group[0] for group in groups]
        merged = self.within(Bounds(summed(self.bounds.lower), summed(self.bounds.upper), {}))
        merged.names = [self.names[first] for first in firsts]
        merged.microgrids = np.arange(len(groups))
        merged.islands = [np.flatnonzero(np.isin(firsts, members)) for members in self.islands]
        merged.periods = [
            period._replace(load_mw=summed(period.load_mw), critical_mw=summed(period.critical_mw))
            for period in self.periods
        ]
        merged.outage_groups = [np.flatnonzero(np.isin(firsts, members)) for members in self.outage_groups]
        merged.fuel_store_mwh = summed(self.fuel_store_mwh)
        merged.pools, merged.installed = merged.outage_groups or merged.islands, summed(self.installed)
        merged.sites = {(row, kind): self.sites[first, kind] for row, first in enumerate(firsts) for kind in SIZED}
        merged.peak_load_mw = summed(self.peak_load_mw)
        merged._existing_mw = {name: summed(size_mw) for name, size_mw in self._existing_mw.items()}
        return merged

    @property
    def constant_cost(self) -> float:
        """What to add to the solvers' cost. They leave out fixed charges, and charge for the installed sizes."""
        fixed_charges = self.copies * self.probabilities @ [period.prices.constant for period in self.periods]
        return float(fixed_charges - self.installed.sum(axis=0) @ self.unit_costs)

    @property
    def shares_a_peak(self) -> bool:
        """Several islands are billed for their peak together, and so none can be sized or dispatched by itself."""
        loaded_islands = sum(bool(self.peak_load_mw[members].any()) for members in self.islands)
        return loaded_islands > 1 and any(period.prices.demand for period in self.periods)

    @property
    def most_earned(self) -> float:
        """In a year, by any design: from export, and from import at negative prices."""
        import_mw, export_mw = self.grid_limits
        hourly = [
            export_mw * export_per_mwh.clip(min=0).mean() - import_mw * import_per_mwh.clip(max=0).mean()
            for import_per_mwh, export_per_mwh, *_ in (period.prices for period in self.periods)
        ]
        return float(self.probabilities @ hourly) * self.copies * HOURS_PER_YEAR

    def scale_mw(self, microgrids: Ints) -> float:
        """What tolerances on power are relative to."""
        return float(self.peak_load_mw[microgrids].sum()) or 1

    def _alike_as_one(self) -> list[Ints]:
        """Microgrids that are small copies of one another in an outage ride it out alone just as they would together.

        Their critical loads and existing generation are in proportion, and nothing else tells them apart.
        """
        series = [period.critical_mw for period in self.periods] + list(self._existing_mw.values())
        profiles = np.hstack(series) / np.maximum(np.hstack(series).sum(axis=1, keepdims=True), _NO_LOAD_MW)
        is_plain = self.has_plain_bounds() & np.isinf(self.fuel_store_mwh) & (not self.noisy)
        is_plain &= not any(period.has_negative_load for period in self.periods)
        groups: list[list[int]] = []
        for members in self.islands:
            own: list[list[int]] = []
            for row in members.tolist():
                for group in own:
                    is_alike = np.allclose(profiles[row], profiles[group[0]], rtol=_SAME_SHAPE, atol=0)
                    if is_alike and is_plain[[row, group[0]]].all():
                        group.append(row)
                        break
                else:
                    own.append([row])
            groups += own
        return [np.array(group) for group in groups]

    def has_plain_bounds(self) -> Flags:
        """The microgrids that may take any amount of whatever another may take."""
        lower, upper, _ = self.bounds
        widest = upper.max(axis=0)
        is_plain = ((lower == 0) & (upper == widest) & np.isin(widest, [0, *DEFAULT_UPPER])).all(axis=1)
        for (row, kind), sites in self.sites.items():
            most = upper[row, [size_column(kind), power_column(kind)]]
            is_plain[row] &= not most.all() or sites.placeable_share(most) >= 1
        return is_plain

    def _period(self, year: Year) -> Period:
        steps, prices = len(year.load.values), Prices.of(self.study, year)
        load_mw = self._demand.microgrid_mw(year)
        return Period(
            name=year.name,
            step_hours=year.step_minutes / 60,
            load_mw=load_mw,
            critical_mw=self._demand.critical_mw(year),
            plant_pu=np.array([column(getattr(year, kind.name).values, steps) for kind in PLANTS]),
            prices=prices,
            merit_order=merit_order(self.study, prices),
            has_negative_load=bool(load_mw.min() < 0),
        )

    def _scaled(
        self, period: Period, probability: float, microgrids: Ints, factors: Floats, with_outages: bool
    ) -> Scenario:
        """The factors, one on the load and one on each plant, are overwritten."""
        load_mw, plant_pu = factors[0], factors[1:]
        critical_mw = load_mw * period.critical_mw[microgrids] if with_outages else load_mw[:, :0]
        load_mw *= period.load_mw[microgrids]
        plant_pu *= period.plant_pu[:, None]
        follows = {kind.name: output_pu for kind, output_pu in zip(PLANTS, plant_pu, strict=True)}
        existing_mw = np.zeros_like(load_mw)
        for name, size_mw in self._existing_mw.items():
            if size_mw[microgrids].any():
                existing_mw += size_mw[microgrids] * follows.get(name, 1)
        # A negative load is generation, and the other way round.
        if period.has_negative_load or any(size_mw.min() < 0 for size_mw in self._existing_mw.values()):
            backward_mw = np.minimum(load_mw, 0) + np.minimum(existing_mw, 0)
            load_mw, existing_mw = np.maximum(load_mw - backward_mw, 0), np.maximum(existing_mw - backward_mw, 0)
        return Scenario(period, float(probability), microgrids, load_mw, existing_mw, plant_pu, critical_mw)


class LoadNotServedError(Exception):
    """With every size at its upper bound, these microgrids are short in this scenario."""

    def __init__(self, problem: Problem, scenario: int, microgrids: Ints) -> None:
        self.problem, self.scenario, self.microgrids = problem, scenario, microgrids
        self.is_proven = True
        """Otherwise other sites might serve, which the search did not find."""
