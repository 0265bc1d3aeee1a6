"""The cheapest growth of a fleet's sizes that is enough for some purpose, by bisection."""

from collections.abc import Callable

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.arrays import Flags, Floats
from gridcarve.model import economics
from gridcarve.model.finance import site_item
from gridcarve.model.purchase import POWER, SIZE

_RESOLUTION = 2e-4
"""Of a size."""


def annual_cost(fleet: Fleet, sizes: Floats) -> float:
    """Of the placed units at these sizes, with their sites."""
    costs, total = economics.unit_costs(fleet.island.conditions.study), 0.0
    for unit, own in zip(fleet.placed, sizes.tolist(), strict=False):
        total += sum(costs[field] * size for field, size in zip(unit.kind.fields, own, strict=False))
        total += costs[site_item(unit.kind)] * (own[SIZE] > unit.installed[SIZE])
    return total


def least_sizes(
    fleet: Fleet, sizes: Floats, most: Floats, is_enough: Callable[[Floats], bool], apart: int | None = None
) -> Floats:
    """Sizes that can be bought, between `sizes` and `most`, which is enough.

    Whole units are settled first, in two ways: as few as the other sizes at their most allow, and in their place.
    """
    is_whole = _comes_in_whole_units(fleet) & (most > sizes)
    if not is_whole.any():
        return _least_growth(fleet, sizes, most, is_enough, apart)
    most, tried = np.maximum(most, sizes), []
    only_converters = np.where(_is_own_converter(fleet), most, sizes)
    for others in (most, only_converters):
        if is_enough(ceiling := np.where(is_whole, most, others)):
            whole = _least_growth(fleet, np.where(is_whole, sizes, others), ceiling, is_enough, apart=None)
            tried.append(_least_growth(fleet, np.where(is_whole, whole, sizes), whole, is_enough, apart))
    return min(tried, key=lambda own: annual_cost(fleet, own))


def _is_own_converter(fleet: Fleet) -> Flags:
    """Of the fleet's sizes: the converters that are not tied."""
    is_own = np.zeros(fleet.sizes.shape, dtype=bool)
    for row, purchase in enumerate(fleet.purchases):
        is_own[row, POWER] = purchase.kind.converter_field and not purchase.converter_ratio
    return is_own


def _comes_in_whole_units(fleet: Fleet) -> Flags:
    is_whole = np.zeros(fleet.sizes.shape, dtype=bool)
    for row, purchase in enumerate(fleet.purchases):
        is_whole[row] = purchase.unit > 0
    return is_whole & ~_is_own_converter(fleet)


def _least_growth(
    fleet: Fleet, sizes: Floats, most: Floats, is_enough: Callable[[Floats], bool], apart: int | None
) -> Floats:
    """Grow everything alike until it is enough, then take back what each kind of size can spare, dearest first.

    Whole units are taken back site by site. The power of the unit that is set `apart` is too, and last.
    """
    costs = economics.unit_costs(fleet.island.conditions.study)
    fields = np.full(fleet.sizes.shape, "", dtype=object)
    for number, (kind, unit_size, _, converter_ratio, _) in enumerate(fleet.purchases):
        fields[number] = kind.size_field, kind.size_field if converter_ratio else kind.power_field
        if unit_size:
            fields[number, fields[number] == kind.size_field] = f"site {number}"
            costs[f"site {number}"] = costs[kind.size_field]
    if apart is not None:
        fields[apart, fields[apart] == fields[apart, POWER]] = "apart"
        costs["apart"] = 0

    def least_part(base: Floats, growth: Floats) -> Floats:
        """Of this growth, that is enough on top of `base`. Found by bisection."""
        if not growth.any() or is_enough(fleet.rounded_up(base)):
            return np.zeros(growth.shape)
        low, high = 0.0, 1.0
        largest_share = (growth[growth > 0] / fleet.sizes[growth > 0]).max()
        while (high - low) * largest_share > _RESOLUTION:
            middle = (low + high) / 2
            low, high = (low, middle) if is_enough(fleet.rounded_up(base + growth * middle)) else (middle, high)
        return growth * high

    growth = _beyond(sizes, fleet.rounded_up(sizes + least_part(sizes, _beyond(sizes, most))))
    for field in sorted(costs, key=lambda field: -costs[field] * growth[fields == field].sum()):
        own = np.where(fields == field, growth, 0)
        growth += least_part(sizes + growth - own, own) - own
    return fleet.rounded_up(sizes + growth)


def _beyond(sizes: Floats, larger: Floats) -> Floats:
    """Some of the sizes are infinite."""
    return np.subtract(larger, sizes, out=np.zeros(sizes.shape), where=larger > sizes)
