"""An island's placed equipment and existing generation, as one table with a row for each unit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from gridcarve.allocation.island import Island
from gridcarve.allocation.resources import Resource
from gridcarve.arrays import Flags, Floats


class Placement(NamedTuple):
    resource: Resource
    candidate: int
    share: float
    """Of the resource's sizes. A compensator's may be any number."""

    @property
    def node(self) -> int:
        return int(self.resource.nodes[self.candidate])


class Existing(NamedTuple):
    """The feeder's own generation of one kind in one microgrid."""

    microgrid: int
    kind: str
    pattern_mva: csr_array
    """Per MW of output."""
    installed_mw: float
    profile: Floats
    output: Floats
    """In MW, as sizing ran it."""


def existing_units(island: Island) -> list[Existing]:
    conditions, units = island.conditions, []
    for microgrid in map(int, island.microgrids):
        installed_mw = {kind: groups.total_mva[microgrid].real for kind, groups in conditions.existing.items()}
        available_mw = sum(mw * conditions.profiles[kind][microgrid] for kind, mw in installed_mw.items())
        used = np.minimum(conditions.sized("existing_mw", microgrid), available_mw) / np.maximum(available_mw, 1e-300)
        for kind, mw in installed_mw.items():
            if mw > 0:
                pattern = island.by_node(conditions.existing[kind].pattern_mva[:, [microgrid]]) / mw
                profile = conditions.profiles[kind][microgrid]
                units.append(Existing(microgrid, kind, pattern, mw, profile, mw * profile * used))
    return units


class Fleet:
    """The placements, then the existing generation. A unit's output is in MW, a compensator's in MVAr."""

    def __init__(self, island: Island, placements: list[Placement]) -> None:
        self.island, self.placements = island, placements
        self.existing = existing = existing_units(island)
        self.kind = np.array([p.resource.kind for p in placements] + ["existing"] * len(existing), dtype=str)
        self.microgrid = np.array([p.resource.microgrid for p in placements] + [e.microgrid for e in existing], int)
        self.sizes = np.reshape(
            [p.share * p.resource.sizes for p in placements] + [(e.installed_mw, np.inf) for e in existing], (-1, 2)
        )
        self.caps = np.vstack([*(p.resource.caps[p.candidate] for p in placements), self.sizes[len(placements) :]])
        self._profiles = [p.resource.profile for p in placements] + [e.profile for e in existing]
        self._outputs = [(p.share, p.resource.output) for p in placements] + [(1.0, e.output) for e in existing]
        sited = csr_array(
            ([p.resource.per_unit_mva for p in placements], ([p.node for p in placements], range(len(placements)))),
            (island.circuit.size, len(placements)),
            dtype=complex,
        )
        self.unit_pattern_mva = hstack([sited, *(e.pattern_mva for e in existing)], format="csr")
        self.pattern_mva = hstack([self.unit_pattern_mva, island.load_pattern_mva], format="csr")
        self.renewable = self.of("pv", "wind", "existing")
        self.circuit = island.circuit if island.on_grid else island.held_at(self.reference_node)

    def __len__(self) -> int:
        return len(self.kind)

    def of(self, *kinds: str) -> Flags:
        return np.isin(self.kind, kinds)

    @cached_property
    def reference_node(self) -> int:
        """Off the grid, where the voltage is formed: at the strongest battery or generator, or failing that, plant."""
        forming, power = self.of("battery", "generator") & self.sizes.all(axis=1), ~self.of("compensator")
        ranked = sorted(range(len(self.placements)), key=lambda u: (forming[u], power[u], self.sizes[u, 1]))
        return self.placements[ranked[-1]].node if ranked else self.island.nearest_node

    def sized_output(self, steps: np.ndarray) -> Floats:
        """Units by steps, if each resource's sites shared its output in fixed proportions."""
        return np.reshape([share * output[steps] for share, output in self._outputs], (len(self), len(steps)))

    def available_mw(self, sizes: Floats, units: Flags) -> Floats:
        """The most that each of these plants or generators can deliver in each step [28-31]."""
        available = np.empty((units.sum(), self.island.conditions.steps))
        for row, unit in zip(available, np.flatnonzero(units), strict=True):
            np.minimum(sizes[unit, 0] * self._profiles[unit], sizes[unit, 1], out=row)
        return available

    def potential_mw(self, sizes: Floats, unit: int) -> Floats:
        """What the plant would deliver but for its converter."""
        return sizes[unit, 0] * self._profiles[unit]
