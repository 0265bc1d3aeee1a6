"""Operate a fleet in every step. Totals, sharing and AC flow are repeated until the losses and the limits agree."""

import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.headroom import Headroom, grown
from gridcarve.allocation.sharing import Sharing, Targets
from gridcarve.allocation.totals import Scheduler, Totals
from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.network import flow
from gridcarve.stage import Progress

_MOST_PASSES = 120
_STEPS_AT_ONCE = 2048


class Dispatch:
    """`output` is units by steps, and `sizes` include the headroom taken and the compensators' final ratings."""

    def __init__(self, fleet: Fleet, emphasis: linear.Emphasis, headroom: Headroom, progress: Progress) -> None:
        island = fleet.island
        self.fleet, self.sizes = fleet, fleet.sizes
        self._headroom, self._progress = headroom, progress
        self._scheduler, self._sharing = Scheduler(fleet), Sharing(fleet, emphasis)
        steps = island.conditions.steps
        self._dispatch = np.vstack([fleet.sized_output(np.arange(steps)), np.zeros(steps)])
        self._drawn_mvar = np.full(steps, -sum(map(island.charging_mvar, island.microgrids)), dtype=float)
        self.totals = self._scheduler.totals(self.sizes)
        self._shared_for: Floats | None = None

        self._settle(free_batteries=True)
        self._settle(free_batteries=False)
        self._finish()

    @property
    def output(self) -> Floats:
        return self._dispatch[:-1]

    @property
    def held_scale(self) -> Floats:
        return 1 + self._dispatch[-1] * self._sharing.lift_pu

    @property
    def grid_range_mw(self) -> tuple[Floats, Floats]:
        return -self._scheduler.export_mw, self._scheduler.import_mw

    def served(self, steps: Ints | slice) -> Floats:
        """The share of every load that is served."""
        load_mw = self._scheduler.load_mw[steps]
        return 1 - self.totals.shed_mw[steps] / np.where(load_mw != 0, load_mw, 1)

    def levels(self, steps: Ints | slice) -> Floats:
        """Of the fleet's pattern."""
        return np.vstack([self.output[:, steps], self.fleet.island.load_levels[:, steps] * self.served(steps)])

    def _settle(self, free_batteries: bool) -> None:
        scheduler = self._scheduler
        for number in range(_MOST_PASSES):
            if self._shared_for is not None:
                self.sizes = grown(self.fleet, scheduler, self.sizes, self._headroom)
                self.totals = scheduler.totals(self.sizes)
            stale = self._stale()
            if not free_batteries:
                stale |= self._off_plan(slice(None)).any(axis=0)
            steps = np.flatnonzero(stale)
            if not len(steps):
                return
            available_mw = self.fleet.available_mw(self.sizes, self.fleet.renewable | self.fleet.of("generator"))
            for start in range(0, len(steps), _STEPS_AT_ONCE):
                self._progress(f"dispatching under AC power flow: pass {number + 1}, {len(steps) - start} steps to go")
                some = steps[start : start + _STEPS_AT_ONCE]
                self._share(some, available_mw[:, some], free_batteries)
                self._flow(some)

    def _stale(self) -> Flags:
        """The steps whose totals or cuts have changed since they were last shared out."""
        totals, reactive_mvar = self.totals, self._drawn_mvar * (not self.fleet.island.on_grid)
        now = np.vstack([totals.battery_mw, totals.renewable_mw, totals.generator_mw, totals.shed_mw, reactive_mvar])
        if self._shared_for is None:
            self._shared_for = now
            return np.ones(now.shape[1], dtype=bool)
        stale = (abs(now - self._shared_for).sum(axis=0) > self._tolerance_mva()) | self._sharing.cuts.moved
        self._shared_for[:, stale] = now[:, stale]
        return stale

    def _tolerance_mva(self) -> float:
        scale_mva = self.fleet.island.scale_mva
        return float(np.clip(5e-3 * self._scheduler.loss_mw.mean(), 1e-7 * scale_mva, 1e-5 * scale_mva))

    def _off_plan(self, steps: Ints | slice) -> Flags:
        departure_mw = self.output[self._scheduler.batteries][:, steps] - self.totals.battery_mw[:, steps]
        return abs(departure_mw) > self._tolerance_mva()

    def _share(self, steps: Ints, available_mw: Floats, free_batteries: bool) -> None:
        load_levels = self.fleet.island.load_levels[:, steps] * self.served(steps)
        shared = self._sharing.dispatch(steps, self._targets(steps, available_mw, free_batteries), load_levels)
        self._dispatch[:, steps] = np.where(np.isnan(shared), self._dispatch[:, steps], shared)
        if free_batteries:
            battery_mw, planned_mw = shared[self._scheduler.batteries], self.totals.battery_mw[:, steps]
            self._scheduler.hold(steps, battery_mw, np.where(self._off_plan(steps), battery_mw - planned_mw, 0))

    def _targets(self, steps: Ints, available_mw: Floats, free_batteries: bool) -> Targets:
        fleet, scheduler, elastic = self.fleet, self._scheduler, self._sharing.elastic
        totals = Totals(*(values[..., steps] for values in self.totals))
        high = np.repeat(fleet.sizes[:, 1:], len(steps), axis=1)
        high[fleet.renewable | fleet.of("generator")] = available_mw
        low = np.where(fleet.of("compensator")[:, None], -high, 0)
        low[scheduler.batteries] = high[scheduler.batteries] = totals.battery_mw
        battery = fleet.of("battery")[:, None]
        reach = np.where(battery, self.sizes[:, 1:], np.minimum(fleet.caps[:, 1:], fleet.island.scale_mva * 1.2))
        pinned = battery & (not free_batteries)
        demand_mw = scheduler.load_mw[steps] - totals.shed_mw + scheduler.loss_mw[steps]
        demand_mvar = fleet.island.load_mva.imag[steps] * self.served(steps) + self._drawn_mvar[steps]
        return Targets(
            low,
            high,
            supply_mva=demand_mw - totals.grid_mw + 1j * demand_mvar,
            generator_mw=totals.generator_mw,
            least_supply_mw=demand_mw - scheduler.import_mw[steps],
            most_supply_mw=demand_mw + scheduler.export_mw[steps],
            reach_low=np.where(pinned, low, -reach)[elastic],
            reach_high=np.where(pinned, high, reach)[elastic],
        )

    def _flow(self, steps: Ints) -> None:
        fleet, levels = self.fleet, self.levels(steps)
        injected_mva = fleet.pattern_mva.sum(axis=0) @ levels
        for solved in flow.solve(fleet.circuit, fleet.pattern_mva, levels, self.held_scale[steps]):
            block, good = steps[solved.steps], solved.converged
            drawn_mva = injected_mva[solved.steps] + solved.supply_mva.sum(axis=0)
            self._scheduler.loss_mw[block[good]], self._drawn_mvar[block[good]] = (
                drawn_mva[good].real,
                drawn_mva[good].imag,
            )
            self._sharing.cuts.update(block, solved, self._dispatch[:, block])

    def _finish(self) -> None:
        """Put every unit exactly within its limits, and rate each compensator for its largest output."""
        fleet, output = self.fleet, self.output
        plants, compensators = fleet.renewable | fleet.of("generator"), fleet.of("compensator")
        output[abs(output) < 1e-8 * fleet.island.scale_mva] = 0
        output[plants] = np.clip(output[plants], 0, fleet.available_mw(self.sizes, plants))
        output[self._scheduler.batteries] = self.totals.battery_mw
        self.sizes = self.sizes.copy()
        self.sizes[compensators] = np.minimum(
            abs(output[compensators]).max(axis=1, keepdims=True), fleet.caps[compensators]
        )
        output[compensators] = np.clip(
            output[compensators], -self.sizes[compensators, :1], self.sizes[compensators, :1]
        )
