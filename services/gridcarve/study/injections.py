"""What the feeder's own loads and generation do in each step of a year, before any noise."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, hstack

from gridcarve.arrays import Complexes, Flags, Floats, Ints, column
from gridcarve.errors import InputError
from gridcarve.model.outage import critical_shares
from gridcarve.network.connections import FIXED_LOAD, LOAD, VARYING_LOAD, Connections
from gridcarve.network.topology import CONSTANT, GENERATION_KINDS, Topology, generation_kind
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.series_pb2 import LOAD_UNIT_KW, LOAD_UNIT_MW, LOAD_UNIT_SHAPE, Series, Year
from gridcarve.v1.study_pb2 import MODE_GRID, Study

MW_PER_UNIT = {LOAD_UNIT_KW: 1e-3, LOAD_UNIT_MW: 1.0}


class Groups(NamedTuple):
    """Groups of buses that move together, each within one microgrid."""

    microgrid: Ints
    pattern_mva: csc_array
    """Buses by groups: the power at each bus when the group's level is 1."""

    @property
    def total_mva(self) -> Complexes:
        return np.asarray(self.pattern_mva.sum(axis=0))


def owners(topology: Topology, clustering: Clustering) -> Ints:
    """The position of each bus's microgrid, or -1."""
    owner = np.full(len(topology.bus_ids), -1)
    for position, microgrid in enumerate(clustering.microgrids):
        owner[topology.indices(microgrid.buses)] = position
    return owner


def existing_generation(topology: Topology, clustering: Clustering) -> dict[str, Groups]:
    """The feeder's `pv`, `wind` and `constant` generation, a group for each microgrid. Level 1 is full output."""
    full_mva = {kind: np.zeros_like(topology.load_mva) for kind in GENERATION_KINDS}
    for unit in topology.feeder.generation:
        kind = generation_kind(unit)
        size_mw = unit.installed_mw if kind != CONSTANT and unit.HasField("installed_mw") else unit.p_mw
        full_mva[kind][topology.index[unit.bus]] += size_mw * complex(1, unit.q_mvar / unit.p_mw if unit.p_mw else 0)
    owner, microgrids = owners(topology, clustering), np.arange(len(clustering.microgrids))
    return {kind: Groups(microgrids, _pattern(mva, owner, len(microgrids))) for kind, mva in full_mva.items()}


class Demand:
    """The load as groups that are the same in every year.

    There is one for each microgrid, then one for each bus with a series of its own, and then one for the fixed loads of
    each microgrid that has any.
    """

    def __init__(self, study: Study, topology: Topology, clustering: Clustering) -> None:
        self._study = study
        self._names = [microgrid.name for microgrid in clustering.microgrids]
        self._island_of = np.array([microgrid.island for microgrid in clustering.microgrids])
        owner = owners(topology, clustering)
        own = [load for year in (*study.years, *study.test_years) for load in year.own_loads if load.HasField("bus")]
        buses = dict.fromkeys(load.bus for load in own if owner[topology.index[load.bus]] >= 0)
        self._group_of = {bus: len(self._names) + i for i, bus in enumerate(buses)}
        at = topology.indices(buses)
        group, load_mva = owner.copy(), topology.load_mva.copy()
        group[at] = list(self._group_of.values())
        # A bus with no load in the feeder may still be given one in kW; it then draws no reactive power.
        is_stated = load_mva[at].real != 0
        load_mva[at] = np.where(is_stated, load_mva[at], 1)

        fixed_mva = load_mva.real * topology.fixed_share.real + 1j * load_mva.imag * topology.fixed_share.imag
        fixed_mva[at] = 0
        with_fixed = np.unique(owner[(fixed_mva != 0) & (owner >= 0)])
        varying = _pattern(load_mva - fixed_mva, group, len(self._names) + len(at))
        fixed = _pattern(fixed_mva, owner, len(self._names))[:, with_fixed]
        microgrid = np.concatenate([np.arange(len(self._names)), owner[at], with_fixed])
        self.groups = Groups(microgrid, hstack([varying, fixed], format="csc"))
        shares = critical_shares(study, topology, clustering) * (load_mva.real >= 0)
        self.critical = Groups(microgrid, csc_array(diags_array(shares) @ self.groups.pattern_mva))
        """The part of each that an outage has to carry. Buses that give more than they draw are switched off then."""
        self.roles = np.repeat([VARYING_LOAD, LOAD, FIXED_LOAD], [len(self._names), len(at), len(with_fixed)])
        """Which of its buses' loads each group is made of."""
        self._stated = np.concatenate([np.ones(len(self._names)), is_stated, np.ones(len(with_fixed))])
        self._cut_off_mw = topology.load_mva[owner < 0].real.sum()

    def levels(self, year: Year) -> Floats:
        """Groups by steps. A bus's series outranks its microgrid's, and that the feeder's."""
        microgrid, unit_mw = self.groups.microgrid, self.groups.total_mva.real
        levels, settled = np.zeros((len(microgrid), len(year.load.values))), np.zeros(len(microgrid), dtype=bool)
        scopes = [
            (load.load, f"bus {load.bus}", np.arange(len(microgrid)) == self._group_of[load.bus])
            for load in year.own_loads
            if load.bus in self._group_of
        ]
        scopes += [
            (load.load, f"microgrid {load.microgrid}", microgrid == self._names.index(load.microgrid))
            for load in year.own_loads
            if load.HasField("microgrid")
        ]
        for series, place, scope in [*scopes, (year.load, "", np.ones_like(settled))]:
            values, following = column(series.values, 0), scope & ~settled
            weight = np.ones(1) if place.startswith("bus") else self._stated[following]
            where = f"year {year.name}, {place or 'feeder'}"
            if series.unit in MW_PER_UNIT:
                rest_mw = values * MW_PER_UNIT[series.unit] - unit_mw[scope & settled] @ levels[scope & settled]
                nominal_mw = float(unit_mw[following] @ weight + (0 if place else self._cut_off_mw))
                _check_total(rest_mw, nominal_mw, bool((scope & settled).any()), where)
                values = rest_mw / (nominal_mw or np.inf)
            elif place and not unit_mw[scope] @ self._stated[scope]:
                raise InputError.at(where, "the feeder has no load here for this series to scale. Give it in kW or MW.")
            elif series.unit == LOAD_UNIT_SHAPE:
                values = values / shape_peak(self._study, year, place)
            levels[following] = np.outer(weight, values)
            if series.unit not in MW_PER_UNIT:
                levels[following & (self.roles == FIXED_LOAD)] = 1
            settled |= scope
        return levels

    def energised(self) -> Flags:
        """The microgrids: on the grid all, and off it those in an island that has any load."""
        if self._study.mode == MODE_GRID:
            return np.ones(len(self._names), dtype=bool)
        is_drawing = abs(self.groups.pattern_mva).sum(axis=0) > 0
        is_drawing &= np.any([self.levels(year).any(axis=1) for year in self._study.years], axis=0)
        return np.isin(self._island_of, self._island_of[self.groups.microgrid[is_drawing]])

    def pattern_mva(self, connections: Connections, groups: Groups | None = None) -> csr_array:
        """Connections by groups: what each draws when the group's level is 1. `groups` may be the critical ones."""
        by_bus_mva = (groups or self.groups).pattern_mva
        roles = dict.fromkeys(self.roles.tolist())
        by_role = (connections.pattern(role, by_bus_mva[:, self.roles == role]) for role in roles)
        return hstack(list(by_role), format="csr")

    def microgrid_mw(self, year: Year) -> Floats:
        """Microgrids by steps."""
        load_mw = np.zeros((len(self._names), len(year.load.values)))
        for microgrid, mw, level in zip(
            self.groups.microgrid, self.groups.total_mva.real, self.levels(year), strict=True
        ):
            load_mw[microgrid] += mw * level
        return load_mw

    def critical_mw(self, year: Year) -> Floats:
        """Microgrids by steps: what an outage has to carry."""
        critical_mw = np.zeros((len(self._names), len(year.load.values)))
        by_group_mw = self.critical.total_mva.real[:, None] * self.levels(year).clip(min=0)
        np.add.at(critical_mw, self.critical.microgrid, by_group_mw)
        return critical_mw


def load_series(year: Year) -> dict[str, Series]:
    """By their place: "bus 7", "microgrid MG1", or "" for the feeder."""
    own = {f"bus {o.bus}" if o.HasField("bus") else f"microgrid {o.microgrid}": o.load for o in year.own_loads}
    return own | {"": year.load}


def shape_peak(study: Study, year: Year, place: str) -> float:
    """What counts as 1 in a shape: its peak in all the study's years, or in this test year if they have none there."""

    def peak(years: Iterable[Year]) -> float:
        at_place = filter(None, (load_series(own).get(place) for own in years))
        return max((float(np.max(series.values)) for series in at_place if series.unit == LOAD_UNIT_SHAPE), default=0)

    return peak(study.years) or peak([year]) or 1


def _check_total(rest_mw: Floats, nominal_mw: float, has_parts: bool, place: str) -> None:
    if has_parts and rest_mw.min() < -1e-9:
        raise InputError.at(
            place,
            f"in step {rest_mw.argmin()} the load is {-rest_mw.min():.4g} MW less than the own loads within it. "
            "A load in kW or MW is the total, own loads included: correct it, or give it in pu.",
        )
    if not has_parts and nominal_mw == 0 and rest_mw.any():
        raise InputError.at(place, "its buses have no load to share this series by. Give the series to a bus instead.")


def _pattern(power_mva: Complexes, group: Ints, groups: int) -> csc_array:
    buses = np.flatnonzero((group >= 0) & (power_mva != 0))
    return csc_array((power_mva[buses], (buses, group[buses])), (len(group), groups))
