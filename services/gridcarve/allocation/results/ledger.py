"""The islands' dispatch, booked by site and by microgrid."""

from collections import Counter, defaultdict

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.fleet import ExistingUnit
from gridcarve.allocation.verify.replay import Replay
from gridcarve.arrays import Floats, fill
from gridcarve.model import economics
from gridcarve.model.kinds import SIZED
from gridcarve.model.outage import rides_through
from gridcarve.model.purchase import SIZE
from gridcarve.v1.allocation_pb2 import Site
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.operation_pb2 import Operation

Columns = defaultdict[str, Floats]
_SUPPLIES = (*(kind.output_field for kind in SIZED), "existing_mw", "grid_mw", "unserved_mw")
_TINY_CLAIM_MW = 1e-300
"""So that microgrids share alike when none has a claim."""


class Ledger:
    def __init__(self, conditions: Conditions, replays: list[Replay]) -> None:
        self._conditions = conditions
        self._capacity: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._installed: defaultdict[int, Counter[str]] = defaultdict(Counter)
        self._reserve_mwh = np.zeros((len(conditions.plan.clustering.microgrids), conditions.steps))
        self._at_bus: defaultdict[int, Columns] = defaultdict(self._columns)
        self._in_microgrid = [self._columns() for _ in conditions.plan.clustering.microgrids]
        self._existing: list[tuple[ExistingUnit, Floats]] = []
        for replay in replays:
            self._book_units(replay)
            self._book_network(replay)
        # A de-energised microgrid runs nothing, so all of its own generation is curtailed.
        for microgrid in set(range(len(self._in_microgrid))).difference(*(r.island.microgrids for r in replays)):
            self._in_microgrid[microgrid]["curtailed_mw"] += conditions.sized("curtailed_mw", microgrid)

    def sites(self) -> list[Site]:
        conditions = self._conditions
        return [
            Site(
                bus=conditions.topology.bus_ids[bus],
                microgrid=conditions.plan.clustering.microgrids[conditions.owner[bus]].name,
                capacity=Capacity(**sizes),
                installed=Capacity(**self._installed[bus]) if any(self._installed[bus].values()) else None,
            )
            for bus, sizes in sorted(self._capacity.items())
        ]

    def capacity(self) -> Capacity:
        fields = Capacity.DESCRIPTOR.fields_by_name
        return Capacity(**{field: sum(sizes.get(field, 0) for sizes in self._capacity.values()) for field in fields})

    def yearly_totals(self) -> Floats:
        """Shape (years, TOTALS)."""
        conditions, names = self._conditions, {"load_mw", "grid_mw"}.union(*self._in_microgrid)
        totals = [
            economics.yearly_totals(prices, {name: self.by_microgrid(name, year) for name in names}).sum(axis=0)
            for prices, year in zip(conditions.prices, conditions.years, strict=True)
        ]
        return np.array(totals)

    def by_microgrid(self, name: str, steps: slice) -> Floats:
        """A column of their Balance."""
        nothing = np.zeros(self._conditions.steps)
        return np.array([columns.get(name, nothing)[steps] for columns in self._in_microgrid])

    def write(self, operation: Operation, year: slice) -> None:
        for microgrid, columns in zip(self._conditions.plan.clustering.microgrids, self._in_microgrid, strict=True):
            fill(operation.microgrids.add(name=microgrid.name), **{name: v[year] for name, v in columns.items()})
        for bus, columns in sorted(self._at_bus.items()):
            site = operation.sites.add(bus=self._conditions.topology.bus_ids[bus])
            fill(site, **{name: values[year] for name, values in columns.items()})
        for reserve_mwh in self._reserve_mwh if rides_through(self._conditions.study) else ():
            fill(operation.reserves.add(), soc_mwh=reserve_mwh[year])
        for unit, output in self._existing:
            name = self._conditions.plan.clustering.microgrids[unit.microgrid].name
            fill(operation.existing.add(microgrid=name, kind=unit.follows), p_mw=output[year])

    def _columns(self) -> Columns:
        return defaultdict(lambda: np.zeros(self._conditions.steps))

    def _book_units(self, replay: Replay) -> None:
        fleet, output = replay.fleet, replay.dispatch.output
        soc_mwh = dict(zip(np.flatnonzero(fleet.is_battery).tolist(), replay.dispatch.supply.soc_mwh, strict=True))
        for number, unit in enumerate(fleet.placed):
            power_mva = fleet.power_mva(number, output)
            active = {unit.kind.output_field: power_mva.real} if fleet.is_sized[number] else {}
            active |= {"soc_mwh": soc_mwh[number]} if number in soc_mwh else {}
            for name, values in active.items():
                self._in_microgrid[unit.microgrid][name] += values
            if replay.sizes[number].any():
                fields = unit.kind.size_field, unit.kind.power_field
                new = np.maximum(replay.sizes[number] - unit.installed, 0)
                self._capacity[unit.bus].update(dict(zip(fields, new.tolist(), strict=True)))
                self._installed[unit.bus].update(dict(zip(fields, unit.installed.tolist(), strict=True)))
                for name, values in (active | {"var_mvar": power_mva.imag}).items():
                    self._at_bus[unit.bus][name] += values
            if number in soc_mwh:
                empty_mwh = self._conditions.study.battery.soc_min * replay.sizes[number, SIZE]
                self._reserve_mwh[unit.microgrid] += empty_mwh + unit.reserve_mwh
        for existing, output_mw in zip(fleet.existing, output[fleet.is_existing], strict=True):
            self._existing.append((existing, output_mw))
            self._in_microgrid[existing.microgrid]["existing_mw"] += output_mw
        free_units = np.flatnonzero(fleet.is_free).tolist()
        for number, available_mw in zip(free_units, fleet.available_mw(replay.sizes, fleet.is_free), strict=True):
            balance = self._in_microgrid[fleet.microgrid[number]]
            balance["available_mw"] += available_mw
            balance["curtailed_mw"] += fleet.potential_mw(replay.sizes, number) - output[number]

    def _book_network(self, replay: Replay) -> None:
        island, record = replay.island, replay.record
        for bus, values in replay.grid_mw.items():
            self._at_bus[bus]["grid_mw"] = values
        for bus, v_pu in zip(record.watched.tolist(), record.watched_pu, strict=True):
            if bus in self._at_bus:
                self._at_bus[bus]["v_pu"] = v_pu
        if not len(island.microgrids):
            return

        served, balances = replay.dispatch.served, [self._in_microgrid[m] for m in island.microgrids]
        for microgrid, balance in zip(island.microgrids, balances, strict=True):
            load_mw = island.microgrid_load_mva(microgrid).real
            drawn_mw, given_mw = np.maximum(load_mw, 0), np.maximum(-load_mw, 0)
            balance["load_mw"] = drawn_mw + _drawn_for_voltage_mw(replay, microgrid)
            balance["unserved_mw"] = drawn_mw * (1 - served)
            balance["existing_mw"] += given_mw * served
            balance["available_mw"] += given_mw
            balance["curtailed_mw"] += given_mw * (1 - served)
            balance["loss_mw"] = record.loss_mw[microgrid].copy()
        short_mw = np.array([b["load_mw"] + b["loss_mw"] - sum(b[name] for name in _SUPPLIES) for b in balances])
        # The grid serves those who are short, or buys from those who have too much, and the rest is exchanged.
        total_mw = np.sum(list(replay.grid_mw.values()), axis=0)
        claim_mw = np.maximum(np.sign(total_mw) * short_mw, 0) + _TINY_CLAIM_MW
        from_grid_mw = total_mw * claim_mw / claim_mw.sum(axis=0)
        exchange_mw = short_mw - from_grid_mw
        # What the flow's tolerance leaves over is booked as loss, so that exchanges cancel exactly.
        rounding_mw = np.where(replay.imbalance_mva > 0, 0, exchange_mw.sum(axis=0) / len(balances))
        for balance, bought_mw, received_mw in zip(balances, from_grid_mw, exchange_mw - rounding_mw, strict=True):
            balance["grid_mw"], balance["exchange_mw"] = bought_mw, received_mw * (len(balances) > 1)
            balance["loss_mw"] -= rounding_mw


def _drawn_for_voltage_mw(replay: Replay, microgrid: int) -> Floats | float:
    """What the microgrid's loads draw beyond their nominal power, as they follow their voltage."""
    island = replay.island
    if not island.topology.has_phases:
        return 0
    own = island.conditions.loads.microgrid[island.load_groups] == microgrid
    drawn_mw = -replay.record.injected_mw[len(replay.fleet) :][own].sum(axis=0)
    return drawn_mw - island.microgrid_load_mva(microgrid).real * replay.dispatch.served
