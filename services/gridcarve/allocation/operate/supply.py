"""How much each source gives an island in each step: what sizing planned, changed only for losses or for a limit.

First the batteries follow their planned levels as well as they can. Then the rest is met in merit order:

    free + generators + grid + shed = load + losses - batteries
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.operate.battery_reserve import Demands, follow_plan
from gridcarve.allocation.operate.peaks import least_caps_mw, sized_caps_mw
from gridcarve.arrays import Floats, Ints
from gridcarve.model.battery import Battery
from gridcarve.model.kinds import FUELLED
from gridcarve.model.merit_order import (
    FIRST_FUELLED,
    FREE,
    IMPORT,
    SHED,
    SOURCE_COUNT,
    UNSOLD,
    may_shed,
    take_cheapest,
)
from gridcarve.model.purchase import SIZE
from gridcarve.model.tariff import GridLimits

_NO_SHEDDING = 2e-6
"""Of the island's whole power: less is the rounding of a fixed size."""
_NO_ROOM_MW = 1e-12


class Supply(NamedTuple):
    """The last axis of each is the step."""

    battery_mw: Floats
    """Shape (batteries, steps)."""
    soc_mwh: Floats
    """Shape (batteries, steps)."""
    free_mw: Floats
    """Of plants and existing generation together."""
    fuelled_mw: Floats
    """Shape (FUELLED, steps)."""
    grid_mw: Floats
    shed_mw: Floats
    """Negative where buses that give more than they draw are curtailed."""


class SupplyPlanner:
    def __init__(self, fleet: Fleet) -> None:
        island = fleet.island
        self._fleet, self._conditions = fleet, island.conditions
        self.batteries = np.flatnonzero(fleet.is_battery)
        self.load_mw = island.load_mva.real
        self.loss_mw = np.zeros_like(self.load_mw)
        """The latest estimate of each step's losses, plus the loads' response to their voltage."""
        self.import_limit_mw, self.export_limit_mw, self._sized_caps_mw = self._grid_limits_mw()

        self._planned_mw = fleet.planned_output(np.arange(len(self.load_mw)))[self.batteries]
        self._least_mw = np.full(self._planned_mw.shape, -np.inf)
        """Shape (batteries, steps): the least discharge that the network's limits have asked for."""
        self._most_mw = np.full(self._planned_mw.shape, np.inf)
        self._reserve_mwh = np.reshape(
            [fleet.placed[row].reserve_mwh for row in self.batteries], self._planned_mw.shape
        )
        self._sized_shed_mw = island.sized("unserved_mw")
        self._ran_when_sized = np.array([island.sized(kind.output_field) > 0 for kind in FUELLED])
        self._fuelled_units = [fleet.of(kind) for kind in FUELLED]

    def bind_batteries(self, steps: Ints, battery_mw: Floats, departure_mw: Floats) -> None:
        """A battery that had to leave its plan is bound to that from now on, so that the next plan allows for it."""
        least_mw, most_mw = self._least_mw[:, steps], self._most_mw[:, steps]
        # A departure sets the bound on its own side, and moves the other if that is in its way.
        raised, lowered = departure_mw > 0, departure_mw < 0
        self._least_mw[:, steps] = np.where(raised | (lowered & (battery_mw < least_mw)), battery_mw, least_mw)
        self._most_mw[:, steps] = np.where(lowered | (raised & (battery_mw > most_mw)), battery_mw, most_mw)

    def release_batteries(self) -> None:
        self._least_mw[:] = -np.inf
        self._most_mw[:] = np.inf

    def supply(self, sizes: Floats) -> Supply:
        free_mw, fuelled_mw = self._available_mw(sizes)
        battery_mw, soc_mwh, import_mw = self._within_peaks(sizes, free_mw, fuelled_mw)
        given_by_loads_mw = np.maximum(-self.load_mw, 0)
        offered_mw = np.empty((SOURCE_COUNT, len(self.load_mw)))
        offered_mw[FREE] = given_by_loads_mw + free_mw
        offered_mw[UNSOLD] = self.export_limit_mw
        offered_mw[IMPORT] = import_mw
        offered_mw[FIRST_FUELLED:SHED] = fuelled_mw
        offered_mw[SHED] = np.maximum(self.load_mw, 0)
        demand_mw = self.load_mw + self.loss_mw - battery_mw.sum(axis=0) + self.export_limit_mw + given_by_loads_mw
        taken_mw = take_cheapest(self._conditions.merit_order, offered_mw, demand_mw, 0.0)

        taken_from_loads_mw = np.minimum(taken_mw[FREE], given_by_loads_mw)  # they are the last to be curtailed
        shed_mw = np.where(taken_mw[SHED] < _NO_SHEDDING * self._fleet.island.scale_mva, 0, taken_mw[SHED])
        return Supply(
            battery_mw=battery_mw,
            soc_mwh=soc_mwh,
            free_mw=taken_mw[FREE] - taken_from_loads_mw,
            fuelled_mw=taken_mw[FIRST_FUELLED:SHED],
            grid_mw=taken_mw[IMPORT] + taken_mw[UNSOLD] - self.export_limit_mw,
            shed_mw=shed_mw + taken_from_loads_mw - given_by_loads_mw,
        )

    def shortfall_mwh(self, sizes: Floats) -> float:
        """Unpriced load left unserved, and what batteries lack for the network or for a reserve."""
        free_mw, fuelled_mw = self._available_mw(sizes)
        battery_mw, soc_mwh = self._run_batteries(sizes, free_mw, fuelled_mw, self.import_limit_mw)
        needed_mw = self.loss_mw + (np.minimum(self.load_mw, 0) if may_shed(self._conditions.study) else self.load_mw)
        short_mw = needed_mw - free_mw - fuelled_mw.sum(axis=0) - self.import_limit_mw - battery_mw.sum(axis=0)
        unmet_mw = np.maximum(self._least_mw - battery_mw, battery_mw - self._most_mw)
        floor_mwh = self._conditions.study.battery.soc_min * sizes[self.batteries, SIZE, None] + self._reserve_mwh
        below_reserve_mwh = (floor_mwh - soc_mwh).max(initial=0)
        short_mw = np.maximum(short_mw, 0) + np.maximum(unmet_mw, 0).sum(axis=0)
        return float(short_mw @ self._conditions.step_hours + below_reserve_mwh)

    def _available_mw(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Of all that is free, and of each of FUELLED."""
        fleet = self._fleet
        fuelled_mw = np.array([fleet.available_mw(sizes, units).sum(axis=0) for units in self._fuelled_units])
        return fleet.available_mw(sizes, fleet.is_free).sum(axis=0), fuelled_mw

    def _within_peaks(self, sizes: Floats, free_mw: Floats, fuelled_mw: Floats) -> tuple[Floats, Floats, Floats]:
        """The batteries' power and levels, and the most that may then be imported."""
        if (self._sized_caps_mw >= self.import_limit_mw).all():
            return *self._run_batteries(sizes, free_mw, fuelled_mw, self.import_limit_mw), self.import_limit_mw
        need_mw = self.load_mw - self._sized_shed_mw + self.loss_mw - free_mw - fuelled_mw.sum(axis=0)

        def lacking_mw(caps_mw: Floats) -> Floats:
            caps_mw = np.minimum(caps_mw, self.import_limit_mw)
            battery_mw, _ = self._run_batteries(sizes, free_mw, fuelled_mw, caps_mw)
            short_mw = need_mw - battery_mw.sum(axis=0) - caps_mw
            return np.where(short_mw > _NO_SHEDDING * self._fleet.island.scale_mva, short_mw, 0)

        caps_mw = least_caps_mw(self._conditions, self._sized_caps_mw, self.loss_mw, lacking_mw)
        caps_mw = np.minimum(caps_mw, self.import_limit_mw)
        battery_mw, soc_mwh = self._run_batteries(sizes, free_mw, fuelled_mw, caps_mw)
        return battery_mw, soc_mwh, np.clip(need_mw - battery_mw.sum(axis=0), caps_mw, self.import_limit_mw)

    def _run_batteries(
        self, sizes: Floats, free_mw: Floats, fuelled_mw: Floats, import_mw: Floats
    ) -> tuple[Floats, Floats]:
        conditions, battery = self._conditions, Battery.of(self._conditions.study)
        battery_mw, soc_mwh = np.empty((2, *self._planned_mw.shape))
        if not len(self.batteries):
            return battery_mw, soc_mwh
        size_mwh, converter_mw = sizes[self.batteries].T
        totals_mw = self._island_demands(free_mw, fuelled_mw, import_mw)
        demands_mw = [self._parts_mw(total_mw, size_mwh, converter_mw) for total_mw in totals_mw]
        for row, unit in enumerate(self._fleet.placed[number] for number in self.batteries):
            # A larger battery stays as far from full as the sized one.
            planned_mwh = unit.planned_level_mwh + battery.soc_max * (size_mwh[row] - unit.sizes[SIZE])
            for year in conditions.years:
                battery_mw[row, year], soc_mwh[row, year] = follow_plan(
                    planned_mwh[year],
                    np.ascontiguousarray(self._reserve_mwh[row, year]),
                    Demands(*(demand_mw[row, year] for demand_mw in demands_mw)),
                    size_mwh[row],
                    converter_mw[row],
                    battery,
                    conditions.step_hours[year.start],
                )
        return battery_mw, soc_mwh

    def _island_demands(self, free_mw: Floats, fuelled_mw: Floats, import_mw: Floats) -> Demands:
        """On all the batteries together. The last two may take more than `import_mw`, up to the grid's limit."""
        need_mw = self.load_mw - self._sized_shed_mw + self.loss_mw
        unfuelled_mw, all_fuelled_mw = free_mw + import_mw, fuelled_mw.sum(axis=0)
        return Demands(
            to_spare_supply=need_mw - unfuelled_mw - (fuelled_mw * self._ran_when_sized).sum(axis=0),
            to_serve_load=need_mw - unfuelled_mw - all_fuelled_mw,
            at_least=np.minimum(self.load_mw, 0) + self.loss_mw - (free_mw + self.import_limit_mw) - all_fuelled_mw,
            at_most=np.maximum(self.load_mw, 0) + self.loss_mw + self.export_limit_mw,
        )

    def _parts_mw(self, total_mw: Floats, size_mwh: Floats, converter_mw: Floats) -> Floats:
        """Each battery's part of a total: as planned, plus its share of the change, as far as its bounds allow.

        What that leaves goes to those that have room.
        """
        share = (size_mwh / (size_mwh.sum() or 1))[:, None]
        low_mw = np.maximum(self._least_mw, -converter_mw[:, None])
        high_mw = np.minimum(self._most_mw, converter_mw[:, None])
        part_mw = self._planned_mw + share * (total_mw - self._planned_mw.sum(axis=0))
        part_mw = np.minimum(np.maximum(part_mw, low_mw), high_mw)
        left_mw = total_mw - part_mw.sum(axis=0)
        room_mw = np.maximum(np.where(left_mw > 0, high_mw - part_mw, part_mw - low_mw), 0)
        part_mw += room_mw * np.clip(left_mw / np.maximum(room_mw.sum(axis=0), _NO_ROOM_MW), -1, 1)
        return np.minimum(np.maximum(part_mw, self._least_mw), self._most_mw)

    def _grid_limits_mw(self) -> tuple[Floats, Floats, Floats]:
        """On import and on export, and on import within the sized peaks.

        Each is what the island used when sized, and its share of what the feeder left over.
        """
        island, conditions = self._fleet.island, self._conditions
        if not island.on_grid:
            return np.zeros_like(self.load_mw), np.zeros_like(self.load_mw), np.zeros_like(self.load_mw)
        grid_mw = np.array([conditions.sized("grid_mw", m) for m in range(len(conditions.plan.sizing.microgrids))])
        share = island.share_of_grid

        def own_limit_mw(used_mw: Floats, limit_mw: Floats | float) -> Floats:
            return used_mw[island.microgrids].sum(axis=0) + share * np.maximum(limit_mw - used_mw.sum(axis=0), 0)

        limits = GridLimits.of(conditions.study)
        imported_mw, exported_mw = np.maximum(grid_mw, 0), np.maximum(-grid_mw, 0)
        caps_mw = np.minimum(sized_caps_mw(conditions, imported_mw.sum(axis=0)), limits.import_mw)
        return (
            own_limit_mw(imported_mw, limits.import_mw),
            own_limit_mw(exported_mw, limits.export_mw),
            own_limit_mw(imported_mw, caps_mw),
        )
