"""AC power flow in every step of a given operation, and what it shows."""

import numpy as np
from scipy.sparse import csr_array

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.limits import TOLERANCE
from gridcarve.arrays import Floats, Ints
from gridcarve.network import flow
from gridcarve.network.circuit import Circuit
from gridcarve.stage import Progress


class Breaches:
    """How long and how far each of some places is past one limit."""

    def __init__(self, places: int, steps: int) -> None:
        self.hours, self.size, self.worst_step = np.zeros(places), np.zeros(places), np.zeros(places, dtype=np.int64)
        self.by_step = np.zeros(steps)

    def add(self, places: Ints, excess: Floats, steps: slice, step_hours: Floats) -> None:
        """`excess` is these places by these steps."""
        excess = np.where(excess > TOLERANCE, excess, 0)
        self.hours[places] += (excess > 0) @ step_hours[steps]
        self.by_step[steps] = excess.max(axis=0, initial=0)
        worse = excess.max(axis=1) > self.size[places]
        self.size[places[worse]] = excess[worse].max(axis=1)
        self.worst_step[places[worse]] = steps.start + excess[worse].argmax(axis=1)


class Replay:
    """The nodes inject `pattern_mva @ levels`. Voltages are kept step by step at the `watched` nodes only."""

    def __init__(
        self,
        conditions: Conditions,
        circuit: Circuit,
        pattern_mva: csr_array,
        levels: Floats,
        held_scale: Floats | None,
        watched: Ints,
        progress: Progress,
    ) -> None:
        self.circuit, self._conditions, self.watched = circuit, conditions, watched
        steps, buses, branches = conditions.steps, len(circuit.buses), len(circuit.branches)
        self.converged = np.empty(steps, dtype=bool)
        self.supply_mva = np.empty((len(circuit.held), steps), dtype=complex)
        self.watched_pu = np.empty((len(watched), steps))
        self.loss_mw = np.zeros((len(conditions.plan.clustering.microgrids), steps))
        self.step_v_pu, self.step_loading = np.empty((3, steps)), np.empty(steps)
        """The lowest, mean and highest voltage, as is the next."""
        self.bus_v_pu = np.array([[np.inf], [0], [0]]) * np.ones(buses)
        self.peak_mva, self.branch_loss_mwh = np.zeros(branches), np.zeros(branches)
        self.low, self.high, self.overloaded = Breaches(buses, steps), Breaches(buses, steps), Breaches(branches, steps)

        self.real = np.flatnonzero(~conditions.internal[circuit.buses])
        bus_owner, branch_owner = conditions.owners_in(circuit)
        self._branch_loss = csr_array(
            (np.ones(branches), (branch_owner, range(branches))), (len(self.loss_mw), branches)
        )
        self._shunt_loss = csr_array(
            (circuit.shunt_pu.real[:buses], (bus_owner, range(buses))), (len(self.loss_mw), buses)
        )
        self._shunt_loss.eliminate_zeros()
        for solved in flow.solve(circuit, pattern_mva, levels, held_scale):
            progress(f"replaying under AC power flow: {100 * solved.steps.start // steps} %")
            self._record(solved)

    def _record(self, solved: flow.Flow) -> None:
        conditions, steps = self._conditions, solved.steps
        hours, v_pu = conditions.yearly_hours[steps], solved.magnitude_pu[: len(self.circuit.buses)]
        self.converged[steps], self.supply_mva[:, steps] = solved.converged, solved.supply_mva
        self.watched_pu[:, steps] = v_pu[self.watched]
        self.loss_mw[:, steps] = self._branch_loss @ solved.branch_loss_mw
        if self._shunt_loss.nnz:
            self.loss_mw[:, steps] += self._shunt_loss @ v_pu**2
        real_pu = v_pu[self.real] if len(self.real) < len(v_pu) else v_pu
        self.step_v_pu[:, steps] = real_pu.min(axis=0), real_pu.mean(axis=0), real_pu.max(axis=0)
        lowest_pu, highest_pu, peak_mva = v_pu.min(axis=1), v_pu.max(axis=1), solved.current_mva.max(axis=1)
        self.bus_v_pu[0], self.bus_v_pu[2] = (
            np.minimum(self.bus_v_pu[0], lowest_pu),
            np.maximum(self.bus_v_pu[2], highest_pu),
        )
        self.bus_v_pu[1] += v_pu @ hours / conditions.yearly_hours.sum()
        self.peak_mva = np.maximum(self.peak_mva, peak_mva)
        self.branch_loss_mwh += solved.branch_loss_mw @ hours

        settings, rating_mva = conditions.study.allocation, self.circuit.rating_mva
        rated = np.flatnonzero(np.isfinite(rating_mva))
        loading = solved.current_mva[rated] / rating_mva[rated, None]
        self.step_loading[steps] = loading.max(axis=0, initial=0)
        low, high = (
            self.real[lowest_pu[self.real] < settings.v_min_pu],
            self.real[highest_pu[self.real] > settings.v_max_pu],
        )
        over = peak_mva[rated] > rating_mva[rated]
        self.low.add(low, settings.v_min_pu - v_pu[low], steps, conditions.step_hours)
        self.high.add(high, v_pu[high] - settings.v_max_pu, steps, conditions.step_hours)
        self.overloaded.add(rated[over], loading[over] - 1, steps, conditions.step_hours)
