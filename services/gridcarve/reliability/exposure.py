"""What faults do to each bus of a radial feeder, one fault at a time.

1. The nearest breaker or fuse towards the source cuts off all that is behind it.
2. The faulted section, which switches bound, waits for the repair. So does whatever is stranded behind it, with no tie.
3. All the rest is back once the switching is done.
4. A microgrid that is cut off whole, by a fault outside it, can island meanwhile.

Any harm that adds up over faults will do: their number, their hours, or the hours that an island would carry.
The work is in proportion to the buses, and to the sections that each tie's loop passes.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.compiled import inlined, kernel
from gridcarve.reliability.fault_tree import FaultTree, Shape


class Harm(NamedTuple):
    """Of a year's faults that lie at each bus, to one who is cut off by them."""

    switched: Floats
    """If switching restores the supply."""
    repaired: Floats
    """If only the repair does."""

    @classmethod
    def of(cls, tree: FaultTree, switched: Floats, repaired: Floats) -> "Harm":
        """From that of one fault on each branch."""
        count = len(tree.buses)
        return cls(
            *(
                np.bincount(tree.fault_at, tree.faults_per_year * own, count).astype(float)
                for own in (switched, repaired)
            )
        )


class Sections(NamedTuple):
    head: Ints
    """Of each bus's section."""
    is_stranded: Flags
    """For a head: by a fault in the section that feeds it."""


@kernel
def sections(shape: Shape, has_switch: Flags) -> Sections:
    """A tie's loop runs through some switches, and loops that share one are taken together.

    A section can be fed round the one above it just if their two switches are in such a set of loops.
    """
    parent, count = shape.parent, len(shape.parent)
    head, loop = np.arange(count), np.arange(count)
    for bus in range(count):
        if not has_switch[bus]:
            head[bus] = head[parent[bus]]
    for tie in range(len(shape.ties)):
        one, other = head[shape.ties[tie, 0]], head[shape.ties[tie, 1]]
        first = max(one, other)
        while one != other:  # Above the sources, where the grid joins them all, is -1.
            one, other = max(one, other), min(one, other)
            loop[_root(loop, one)] = _root(loop, first)
            one = head[parent[one]] if parent[one] >= 0 else -1
    is_stranded = np.zeros(count, dtype=np.bool_)
    for bus in range(count):
        if has_switch[bus] and parent[bus] >= 0:
            is_stranded[bus] = _root(loop, bus) != _root(loop, head[parent[bus]])
    return Sections(head, is_stranded)


@inlined
def _root(loop: Ints, switch: int) -> int:
    while loop[switch] != switch:
        loop[switch] = loop[loop[switch]]
        switch = loop[switch]
    return switch


@kernel
def suffered(shape: Shape, parts: Sections, top: Ints, harm: Harm) -> tuple[Floats, Floats]:
    """At each bus: all the harm, and the part of it during which its microgrid can island.

    `top` is the first bus of each bus's microgrid, and has a switch.
    """
    parent, head, count = shape.parent, parts.head, len(shape.parent)
    at_first, in_section, of_own_faults = np.zeros(count), np.zeros(count), np.zeros(count)
    for bus in range(count):
        at_first[shape.clearing[bus]] += harm.switched[bus]
        in_section[head[bus]] += harm.repaired[bus] - harm.switched[bus]
        if shape.clearing[bus] <= top[bus]:
            of_own_faults[top[bus]] += harm.switched[bus]
    stranded, whole, islanded = np.zeros(count), np.empty(count), np.empty(count)
    for bus in range(count):
        above = parent[bus]
        if above >= 0:
            at_first[bus] += at_first[above]
            stranded[bus] = stranded[above] + parts.is_stranded[bus] * in_section[head[above]]
        whole[bus] = at_first[bus] + stranded[bus] + in_section[head[bus]]
        islanded[bus] = at_first[top[bus]] - of_own_faults[top[bus]] + stranded[top[bus]]
    return whole, islanded


@kernel
def tops(parent: Ints, is_boundary: Flags) -> Ints:
    """The first bus of each bus's microgrid. A source begins one."""
    top = np.arange(len(parent))
    for bus in range(len(parent)):
        if parent[bus] >= 0 and not is_boundary[bus]:
            top[bus] = top[parent[bus]]
    return top
