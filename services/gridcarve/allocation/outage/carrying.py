"""A placed plan's reliability, from what each island spares its critical load in an outage of any length."""

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.outage.verdict import Lasting
from gridcarve.arrays import Floats
from gridcarve.model.economics import probabilities
from gridcarve.model.outage import promised_groups, single_groups
from gridcarve.model.outage_energy import Endurance
from gridcarve.reliability.fault_tree import FaultTree
from gridcarve.reliability.indices import Assessment, Carrying, Islanding
from gridcarve.reliability.rivals import has_microgrids
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.reliability_pb2 import Reliability

_ROUNDING = 1e-9


def assessed(conditions: Conditions, plan: Plan, lasting: Lasting) -> Reliability:
    """After a fault each microgrid is on its own. Without the grid they stay joined, if that is what was promised."""
    study = conditions.study
    groups = promised_groups(study, plan.clustering) or single_groups(plan.clustering)
    joined = {row: lasting[tuple(group)] for group in groups for row in group.tolist()}
    islandings = [
        Islanding(_carrying(conditions, row, lasting[row,]), _carrying(conditions, row, joined[row]))
        for row in sorted(joined)
    ]
    assessment = Assessment(
        study, FaultTree(conditions.topology, study.reliability), plan.clustering, has_microgrids(plan)
    )
    return assessment.before_and_after(islandings, plan.allocation.annual_cost)


def _carrying(conditions: Conditions, microgrid: int, years: list[Endurance]) -> Carrying:
    """From how long the microgrid's island lasts. It fails sooner when its load is high, so energy is counted apart."""
    is_own = conditions.critical.microgrid == microgrid
    load_mw = conditions.critical.total_mva.real[is_own] @ conditions.load_levels[is_own].clip(min=0)
    relative_load = load_mw / (np.average(load_mw, weights=conditions.yearly_hours) or 1)

    def spared(hours: Floats) -> Floats:
        by_year = [
            _in_year(own, relative_load[year], conditions.step_hours[year.start], hours)
            for own, year in zip(years, conditions.years, strict=True)
        ]
        return np.average(by_year, axis=0, weights=probabilities(conditions.study))

    return spared


def _in_year(lasting: Endurance, relative_load: Floats, step_hours: float, hours: Floats) -> Floats:
    needed = np.ceil(hours / step_hours - _ROUNDING).astype(np.int64)
    still_on, served = np.zeros((2, 1 + min(needed.max(), lasting.steps.max())))  # in the first step, the second, ...
    for step in range(1, len(served)):
        is_on = lasting.steps >= step
        still_on[step], served[step] = is_on.mean(), (is_on * np.roll(relative_load, 1 - step)).mean()
    elapsed_hours = step_hours * np.arange(len(served))
    to_the_end = np.append(still_on, 0)[np.minimum(needed, len(served))]
    return np.array(
        [to_the_end, *(np.interp(hours, elapsed_hours, step_hours * np.cumsum(own)) for own in (still_on, served))]
    )
