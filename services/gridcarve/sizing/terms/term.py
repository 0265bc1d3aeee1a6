"""What a term of the sizing model is, and the two things that it is added to."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.model.merit_order import SOURCE_COUNT
from gridcarve.sizing.lp.program import Expression, Numbers, Program
from gridcarve.sizing.problem import Problem, Scenario


class Plane(NamedTuple):
    """A cut: a linear function of an island's sizes."""

    value: float
    """At the sizes tried."""
    slopes: Floats
    """Shape (microgrids, FIELDS)."""
    unresolved: float = 0
    """The most by which a cost at those sizes is above the value."""


class Effort(NamedTuple):
    """For a term that has to search for its cost."""

    tolerance: float
    """On the yearly cost."""
    hints: list["ShadowPrices"]
    """Prices that served for like sizes in a like scenario. The term replaces them by its own."""


class ShadowPrices(NamedTuple):
    """What power and stored energy are worth, in a run of steps that may go on round the end of the year."""

    first_step: int
    power: Floats
    """The dual of the power balance [6]."""
    stored: Floats
    """The dual of the battery's equation [10]."""
    in_money: bool
    """Otherwise they measure a shortfall, against which fuel costs nothing."""


class Reserve(Protocol):
    """Energy that some of an island's batteries must keep."""

    rows: Ints
    floor_mwh: Floats
    """After each step."""

    def floor_cut(self, weights: Floats) -> Plane:
        """Below the weighted sum of the floors."""


class Term:
    """One rule. It overrides `add_to_lp`, and those of the other methods that it takes part in."""

    def add_to_lp(self, lp: "ScenarioProgram") -> None:
        """Add its variables, rows and costs in one scenario."""
        raise NotImplementedError

    def offer(self, island: "PooledIsland") -> None:
        """Write what it can supply or store at the sizes tried."""

    def earn(self, island: "PooledIsland", prices: ShadowPrices, earnings: Floats) -> None:
        """Write what one more unit of each of its sizes would earn at these prices."""

    def cost_cut(self, island: "PooledIsland") -> Plane | None:
        """Its yearly cost at the sizes tried, and a plane through that point that its cost never falls below."""
        return None

    def shortfall_cuts(self, island: "PooledIsland") -> list[Plane]:
        """For each of its conditions that the sizes break, a plane that is at most 0 for all sizes that meet it.

        The search relies on it that larger sizes never break one. A ceiling on sizes belongs in bounds.py.
        """
        return []


class ScenarioProgram:
    """One scenario's part of the LP. A flow has the shape (microgrids, steps), and is in MW."""

    def __init__(
        self,
        program: Program,
        problem: Problem,
        scenario: Scenario,
        sizes: Expression,
        fixed_sizes: Floats | None = None,
    ) -> None:
        self.program, self.problem, self.scenario, self.fixed_sizes = program, problem, scenario, fixed_sizes
        self.shape = scenario.load_mw.shape
        self.flows: dict[str, Expression] = {}
        self.supply = Expression()
        """All that flows into each microgrid."""
        self._sizes = sizes

    def flow(self, name: str, upper: Numbers = np.inf) -> Expression:
        """New variables from 0 to `upper`."""
        self.flows[name] = self.program.optional(self.shape, upper)
        return self.flows[name]

    def size(self, column: int) -> Expression:
        """Shape (microgrids, 1)."""
        return self._sizes[:, [column]]

    def pay(self, per_hour: Expression, constant_per_hour: float = 0) -> None:
        """Each step's cost, for the hours of the expected year that it stands for."""
        hours = self.scenario.probability * self.scenario.period.yearly_hours
        self.program.pay(hours * per_hour, hours * constant_per_hour)


class PooledIsland:
    """An island with given sizes in one scenario, as the cuts see it: one bus with one battery.

    Energy is in MW-steps, so that a power changes a level by itself.
    """

    def __init__(
        self, terms: Sequence[Term], problem: Problem, scenario: Scenario, sizes: Floats, effort: Effort | None = None
    ) -> None:
        self.effort = effort or Effort(tolerance=0, hints=[])
        self._terms, self.problem, self.scenario, self.sizes = terms, problem, scenario, sizes
        self.total_sizes: list[float] = sizes.sum(axis=0).tolist()
        self.offered_mw = np.zeros((SOURCE_COUNT, scenario.period.steps))
        """The most that each source can give. That of SHED is the load."""
        self.converter_mw = 0.0
        self.usable_energy = 0.0
        self.reserves: list[Reserve] = []
        self.floor = _no_floor(scenario.period.steps)
        """All the reserves, after each step."""
        for term in terms:
            term.offer(self)

    def keep_reserve(self, reserve: Reserve) -> None:
        self.reserves.append(reserve)
        self.floor = self.floor + reserve.floor_mwh / self.scenario.period.step_hours

    def floor_cut(self, weights: Floats) -> Plane:
        """Below the weighted sum of `floor`."""
        planes = [reserve.floor_cut(weights / self.scenario.period.step_hours) for reserve in self.reserves]
        return Plane(sum(plane.value for plane in planes), np.sum([plane.slopes for plane in planes], axis=0))

    def earnings(self, prices: ShadowPrices) -> Floats:
        """Of one more unit of each size."""
        earnings = np.zeros(self.sizes.shape)
        for term in self._terms:
            term.earn(self, prices, earnings)
        return earnings

    def cost_cuts(self) -> list[Plane]:
        return [plane for term in self._terms if (plane := term.cost_cut(self))]

    def shortfall_cuts(self) -> list[Plane]:
        """Each is scaled to how much every size would have to grow, so that they can be compared."""
        scaled = []
        for term in self._terms:
            for value, slopes, _ in term.shortfall_cuts(self):
                relief = -slopes.sum() or 1  # by one more of every size
                scaled.append(Plane(value / relief, slopes / relief))
        return scaled


@cache
def _no_floor(steps: int) -> Floats:
    """It is shared, and never written to."""
    return np.zeros(steps)
