"""Operate a fleet in every step, by a fixed-point iteration. A pass is repeated until the losses and the limits agree:

    1. supply.py    how much each source gives, with the latest estimate of the losses; headroom.py if that falls short
    2. sharing.py   how the units share that, within the step's cuts
    3. the regulators and capacitors act, in time order
    4. an AC power flow finds the losses, and limit_cuts.py the limits that it breaks

After the first pass, only the steps in which something has changed are gone through again.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.inherited import Inherited
from gridcarve.allocation.limits import Limits
from gridcarve.allocation.objective import QuadraticWeights
from gridcarve.allocation.operate.headroom import Headroom, grow_until_enough
from gridcarve.allocation.operate.limit_cuts import LimitCuts
from gridcarve.allocation.operate.sharing import Sharing, reference_pu_per_shift
from gridcarve.allocation.operate.supply import Supply, SupplyPlanner
from gridcarve.allocation.operate.targets import YearTargets
from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.model.kinds import COMPENSATOR
from gridcarve.model.purchase import POWER
from gridcarve.network.flow import FlowInput
from gridcarve.network.history import History
from gridcarve.stage import Progress

_MOST_PASSES, _MOST_PASSES_WITH_CONTROLS = 120, 25
_SLIGHT_GROWTH = 0.005
# The controls are taken to fight the plan when compensators need so many times their ratings, or when controls that
# should stay still would act in this share of the steps.
_FIGHTING = 1.5
_MOST_RESTLESS = 0.01
# Where limits conflict, cuts and taps may chase each other for ever. If so many passes do not take the steps whose cuts
# still move below this share, the cuts are left as they are, and only the power is brought into balance.
_PATIENCE, _PROGRESS = 6, 0.7
# A cut is loosened when it is too tight by this share of its margin. But a tap that moves is a jump that the cuts'
# slopes do not know of, and they would swing to and fro. So with controls, each pass is more reluctant than the last.
_LOOSEN_AT = 0.5
_MOST_RELUCTANCE = 4
_STEPS_AT_ONCE = 2048
# The passes agree when the supply moves by less than this share of the mean loss. As shares of the island's whole
# power, that is kept between the next two. A circuit with controls cannot settle as finely.
_AGREEMENT = 5e-3
_FINEST, _COARSEST, _COARSEST_WITH_CONTROLS = 1e-7, 1e-5, 3e-4
# Also shares of that power: an output that is only rounding, and a compensator that nothing would miss.
_NO_OUTPUT = 1e-8
_NEEDLESS_COMPENSATOR = 2e-5


class FightingControlsError(Exception):
    """The compensators would have to grow far beyond their ratings, or controls cannot be kept still."""


class Dispatch(NamedTuple):
    fleet: Fleet
    sizes: Floats
    """With the headroom that was taken, and the compensators' final ratings."""
    supply: Supply
    flow_input: FlowInput
    """Of the fleet's power flow."""
    served: Floats
    """The share of every load that is served."""
    least_grid_mw: Floats
    most_grid_mw: Floats
    is_unsettled: Flags
    """The steps that still moved when the passes ran out, or whose sharing could not be solved."""

    @property
    def output(self) -> Floats:
        """Shape (units, steps)."""
        return self.flow_input.levels[: len(self.fleet)]


def operate(
    fleet: Fleet,
    weights: QuadraticWeights,
    limits: Limits,
    inherited: Inherited,
    headroom: Headroom,
    progress: Progress,
    may_give_up: bool,
) -> Dispatch:
    """The passes are settled up to four times:

    1. If the plan steers controls: with those held still, so that the cuts learn what keeps them so.
    2. With the controls acting, and the batteries free to leave their plan to hold a limit. The plan follows them.
    3. Once more, if cuts did more harm than good and were dropped, or if sizes grew while controls were astray.
    4. With the batteries bound to their plan, so that their levels add up over the year.
    """
    cuts = LimitCuts(fleet, limits, inherited)
    passes = _Passes(fleet, Sharing(fleet, weights, limits.steered), cuts, headroom, progress, may_give_up)
    if (still := limits.stillness.controls_held).any():
        passes.hold_controls(still)
        passes.settle(free_batteries=True)
        if cuts.is_restless.mean() > _MOST_RESTLESS:
            raise FightingControlsError
        passes.hold_controls(False)
    passes.settle(free_batteries=True)
    has_dropped_cuts = cuts.drop_harmful()
    has_shrunk = (has_dropped_cuts or fleet.controls.any_act) and passes.take_back_growth()
    if has_dropped_cuts or has_shrunk:
        passes.settle(free_batteries=True)
    return passes.finish(is_unsettled=passes.settle(free_batteries=False))


class _Passes:
    def __init__(
        self, fleet: Fleet, sharing: Sharing, cuts: LimitCuts, headroom: Headroom, progress: Progress, may_give_up: bool
    ) -> None:
        island, steps = fleet.island, fleet.island.conditions.steps
        self._fleet, self._sharing, self._cuts, self._headroom = fleet, sharing, cuts, headroom
        self._progress, self._may_give_up = progress, may_give_up
        self._planner = SupplyPlanner(fleet)
        self._history = History(fleet.flow, island.conditions.calendar)
        self._sizes = fleet.least_sizes
        self._supply = self._planner.supply(self._sizes)
        self._dispatch = np.vstack([fleet.planned_output(np.arange(steps)), np.zeros(steps)])
        """As sharing.py has it. The next two are its parts."""
        self._output, self._reference_shift = self._dispatch[:-1], self._dispatch[-1]
        self._network_mvar = np.full(steps, island.own_mvar, dtype=float)
        """The latest estimate of what the network itself draws."""
        self._shared_for: Floats | None = None
        """The supply for which each step was last shared out."""
        self._is_unsolved = np.zeros(steps, dtype=bool)
        self._passes, self._controls_changed = 0, False

    def hold_controls(self, held: Flags | bool) -> None:
        self._history = History(self._fleet.flow, self._fleet.island.conditions.calendar, held, self._history.positions)
        self._controls_changed = True
        self._cuts.frozen = False

    def take_back_growth(self) -> bool:
        """Early passes may go far astray where controls act, and sizes only grow. So start their growth afresh."""
        fleet = self._fleet
        if np.allclose(self._sizes, fleet.least_sizes, rtol=_SLIGHT_GROWTH, atol=0):
            return False
        self._planner.release_batteries()
        self._sizes = fleet.least_sizes
        return True

    def settle(self, free_batteries: bool) -> Flags:
        """Make passes until nothing moves. Returns the steps that moved in the last, if they run out first."""
        fleet, moved_counts = self._fleet, []
        for _ in range(_MOST_PASSES_WITH_CONTROLS if fleet.controls.any_act else _MOST_PASSES):
            if self._shared_for is not None:
                self._sizes = grow_until_enough(fleet, self._planner, self._sizes, self._headroom)
                self._supply = self._planner.supply(self._sizes)
            stale = self._stale()
            if not free_batteries:
                stale |= self._off_plan(slice(None)).any(axis=0)
            if not (stale.any() or self._controls_changed):
                break
            self._controls_changed = False
            self._passes += 1
            self._share(np.flatnonzero(stale), free_batteries)
            self._give_up_if_fighting()
            flow_input, switched = self._let_controls_act()
            self._flow(np.flatnonzero(stale | switched), flow_input)
            moved_counts.append(self._cuts.moved.sum())
            is_stuck = len(moved_counts) > _PATIENCE and moved_counts[-1] > _PROGRESS * moved_counts[-1 - _PATIENCE]
            self._cuts.frozen |= bool(is_stuck and fleet.controls.any_act)
        return stale

    def finish(self, is_unsettled: Flags) -> Dispatch:
        """Put every unit exactly within its limits, and rate each compensator for its largest output."""
        fleet, output, scale_mva = self._fleet, self._output, self._fleet.island.scale_mva
        generating, compensators = fleet.is_free | fleet.is_fuelled, fleet.is_compensator
        output[abs(output) < _NO_OUTPUT * scale_mva] = 0
        output[generating] = np.clip(output[generating], 0, fleet.available_mw(self._sizes, generating))
        output[fleet.is_battery] = self._supply.battery_mw
        spare_mvar = np.sqrt(
            np.maximum(self._sizes[fleet.var_hosts, POWER, None] ** 2 - output[fleet.var_hosts] ** 2, 0)
        )
        output[fleet.is_converter_var] = np.clip(output[fleet.is_converter_var], -spare_mvar, spare_mvar)

        largest_mvar = abs(output[compensators]).max(axis=1)
        is_needed = largest_mvar > _NEEDLESS_COMPENSATOR * scale_mva
        rating_mvar = np.maximum(largest_mvar, fleet.island.least_compensator_mvar) * is_needed
        if (purchase := fleet.island.conditions.purchases[COMPENSATOR]).least:
            rating_mvar = purchase.at_least(np.outer(rating_mvar - _NEEDLESS_COMPENSATOR * scale_mva, [1, 1]))[:, POWER]
        rating_mvar = np.minimum(rating_mvar, fleet.caps[compensators, POWER])[:, None]
        output[compensators] = np.clip(output[compensators], -rating_mvar, rating_mvar)
        sizes = self._sizes.copy()
        sizes[compensators] = rating_mvar
        flow_input, _ = self._let_controls_act()
        return Dispatch(
            fleet=fleet,
            sizes=sizes,
            supply=self._supply,
            flow_input=flow_input,
            served=self._served(),
            least_grid_mw=-self._planner.export_limit_mw,
            most_grid_mw=self._planner.import_limit_mw,
            is_unsettled=is_unsettled | self._is_unsolved,
        )

    def _give_up_if_fighting(self) -> None:
        fleet = self._fleet
        needed_mvar = abs(self._output[fleet.is_compensator]).max(axis=1).sum()
        rated_mvar = fleet.sizes[fleet.is_compensator, POWER].sum()
        rated_mvar += fleet.sizes[fleet.var_hosts, POWER].sum()
        if self._may_give_up and needed_mvar > _FIGHTING * rated_mvar + fleet.island.least_compensator_mvar:
            raise FightingControlsError

    def _served(self) -> Floats:
        load_mw = self._planner.load_mw
        return 1 - self._supply.shed_mw / np.where(load_mw != 0, load_mw, 1)

    def _stale(self) -> Flags:
        """The steps whose supply or cuts have changed since they were last shared out."""
        supply, reactive_mvar = self._supply, self._network_mvar * (not self._fleet.island.on_grid)
        now = np.vstack([supply.battery_mw, supply.free_mw, supply.fuelled_mw, supply.shed_mw, reactive_mvar])
        if self._shared_for is None:
            self._shared_for = now
            return np.ones(now.shape[1], dtype=bool)
        stale = (abs(now - self._shared_for).sum(axis=0) > self._tolerance_mva()) | self._cuts.moved
        self._shared_for[:, stale] = now[:, stale]
        return stale

    def _tolerance_mva(self) -> float:
        scale_mva = self._fleet.island.scale_mva
        if self._fleet.island.topology.has_phases:
            return _COARSEST_WITH_CONTROLS * scale_mva
        return float(np.clip(_AGREEMENT * self._planner.loss_mw.mean(), _FINEST * scale_mva, _COARSEST * scale_mva))

    def _off_plan(self, steps: Ints | slice) -> Flags:
        """Shape (batteries, steps)."""
        departure_mw = self._output[self._fleet.is_battery][:, steps] - self._supply.battery_mw[:, steps]
        return abs(departure_mw) > self._tolerance_mva()

    def _tell(self, activity: str, steps_to_go: int) -> None:
        self._progress(f"dispatching under AC power flow: pass {self._passes}, {activity}, {steps_to_go} steps to go")

    def _share(self, stale: Ints, free_batteries: bool) -> None:
        """A step whose program cannot be solved stays as it was."""
        fleet, served = self._fleet, self._served()
        demand_mvar = fleet.island.load_mva.imag * served + self._network_mvar
        targets = YearTargets(fleet, self._sizes, self._planner, self._supply, demand_mvar, free_batteries)
        for start in range(0, len(stale), _STEPS_AT_ONCE):
            self._tell("sharing", len(stale) - start)
            steps = stale[start : start + _STEPS_AT_ONCE]
            load_levels = fleet.island.load_levels[:, steps] * served[steps]
            shared = self._sharing.dispatch(targets.at(steps), load_levels, self._cuts.rows(steps))
            self._is_unsolved[steps] = np.isnan(shared).any(axis=0)
            self._dispatch[:, steps] = np.where(np.isnan(shared), self._dispatch[:, steps], shared)
            if free_batteries:
                battery_mw = shared[self._planner.batteries]
                departure_mw = np.where(self._off_plan(steps), battery_mw - self._supply.battery_mw[:, steps], 0)
                self._planner.bind_batteries(steps, battery_mw, departure_mw)

    def _let_controls_act(self) -> tuple[FlowInput, Flags]:
        """The flow's input as it now stands, and the steps in which the controls' positions have changed."""
        levels = np.vstack([self._output, self._fleet.island.load_levels * self._served()])
        source_scale = 1 + self._reference_shift * reference_pu_per_shift(self._fleet)
        switched = self._history.follow(levels, source_scale, lambda to_go: self._tell("controls", to_go))
        return FlowInput(levels, source_scale, self._history.positions), switched

    def _flow(self, steps: Ints, flow_input: FlowInput) -> None:
        """What the network draws = what the slack supplies + what units and loads inject at their nominal voltage."""
        fleet, given = self._fleet, flow_input.at(steps)
        nominal_mva = fleet.pattern_mva.sum(axis=0) @ given.levels
        loosen_at = _LOOSEN_AT * (min(self._passes, _MOST_RELUCTANCE) ** 2 if fleet.controls.any_act else 1)
        for solved in fleet.flow.solve(given):
            self._tell("flows", len(steps) - solved.steps.start)
            block = steps[solved.steps]
            drawn_mva = (nominal_mva[solved.steps] + solved.supply_mva.sum(axis=0))[solved.converged]
            self._planner.loss_mw[block[solved.converged]] = drawn_mva.real
            self._network_mvar[block[solved.converged]] = drawn_mva.imag
            self._cuts.update(block, solved, self._dispatch[:, block], loosen_at)
