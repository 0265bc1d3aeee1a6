"""The sizes in which a kind can be bought, for one site.

size = 0,  or  size >= least  and  size = a whole number * unit
converter = ratio * size,  where it is tied
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.kinds import Kind
from gridcarve.v1.study_pb2 import Study

SIZE, POWER = 0, 1
"""The two measures of a unit: its kind's `size_field` and `power_field`. They are one where it has no converter."""

_ROUNDING = 1e-7
"""Of a unit, or of the least size."""
_LEAST_WEIGHT = 1e-13
"""Of the largest. A part without weight gets only rounding, until the others are at their bounds."""
_DIGITS = 12
"""So that six units of 0.1 are 0.6."""
_LAST_DIGITS = 1e-14


class Purchase(NamedTuple):
    """Each rule is 0 where the study has none."""

    kind: Kind
    unit: float
    least: float
    """A whole number of units."""
    converter_ratio: float
    cost_per_site: float

    @classmethod
    def of(cls, study: Study, kind: Kind) -> "Purchase":
        keys, suffix = kind.keys(study), kind.unit.lower()
        unit, least = getattr(keys, f"unit_{suffix}"), getattr(keys, f"min_site_{suffix}")
        if unit:
            least = unit * max(np.ceil(least / unit - _ROUNDING), 1)
        return cls(kind, unit, least, keys.converter_ratio if kind.converter_field else 0, keys.cost_per_site)

    @property
    def is_discrete(self) -> bool:
        """Its cost or its size comes in jumps."""
        return bool(self.least or self.cost_per_site)

    @property
    def has_rules(self) -> bool:
        return self.is_discrete or bool(self.converter_ratio)

    @property
    def keys(self) -> str:
        """Those that restrict its sizes, for a message."""
        suffix = self.kind.unit.lower()
        rules = {f"unit_{suffix}": self.unit, f"min_site_{suffix}": self.least > self.unit}
        rules["converter_ratio"] = self.converter_ratio
        return " and ".join(f"{self.kind.name}.{key}" for key, is_given in rules.items() if is_given)

    def at_least(self, sizes: Floats) -> Floats:
        """The least SIZE and POWER that can be bought and are no less than these. The last axis has the two."""
        size = sizes[..., SIZE]
        if ratio := self._power_per_size:
            size = np.maximum(size, sizes[..., POWER] / ratio)
        if self.unit:
            size = np.ceil(size / self.unit - _ROUNDING) * self.unit
        size = np.where(size > _ROUNDING * self.least, np.maximum(size, self.least), 0)
        return self._with_power(size, sizes[..., POWER])

    def at_most(self, sizes: Floats) -> Floats:
        """The greatest that can be bought and are no more than these."""
        size = sizes[..., SIZE]
        if ratio := self._power_per_size:
            size = np.minimum(size, sizes[..., POWER] / ratio)
        if self.unit:
            size = np.floor(size / self.unit + _ROUNDING) * self.unit
        size = np.where(size >= (1 - _ROUNDING) * self.least, size, 0)
        return self._with_power(size, sizes[..., POWER])

    def split(self, total: float, weights: Floats, most: Floats, worth_a_site: float = 0) -> Floats | None:
        """Parts of a size that can each be bought, in about these proportions and within `most`, if there are any.

        The lightest are left out until each of the others is due half the least size, and `worth_a_site`.
        """
        order, found = np.argsort(-weights, kind="stable"), None
        for count in range(len(order), 0, -1):
            used = order[:count]
            if count * self.least * (1 - _ROUNDING) <= total <= most[used].sum() * (1 + _ROUNDING):
                found = np.zeros(len(order))
                found[used] = self._whole(parts(total, weights[used], np.full(count, self.least), most[used]))
                due = total * weights[used[-1]] / (weights[used].sum() or 1)
                if due and due >= max(self.least / 2, worth_a_site):
                    break
        return found

    def split_among_all(self, total: float, weights: Floats, most: Floats) -> Floats:
        """Parts of at least the least size, with the smallest part / weight as large as it can be (Adams's method)."""
        sizes = parts(total - len(weights) * self.unit, weights, np.full(len(weights), self.least), most)
        if not self.unit:
            return sizes
        units = np.ceil(sizes / self.unit - _ROUNDING)
        for _ in range(round(total / self.unit - units.sum())):
            has_room = units + 1 <= most / self.unit + _ROUNDING
            units[np.argmax(np.where(has_room, weights / units, -1))] += 1
        return units * self.unit

    @property
    def _power_per_size(self) -> float:
        return self.converter_ratio if self.kind.converter_field else 1

    def _with_power(self, size: Floats, untied_power: Floats) -> Floats:
        size, ratio = size.round(_DIGITS) if self.unit else size, self._power_per_size
        return np.stack([size, ratio * size if ratio else untied_power], axis=-1)

    def _whole(self, sizes: Floats) -> Floats:
        """With the same sum, by the largest remainders."""
        if not self.unit:
            return sizes
        due = sizes / self.unit
        units = np.floor(due + _ROUNDING)
        units[np.argsort(units - due, kind="stable")[: round(due.sum() - units.sum())]] += 1
        return units * self.unit


def parts(total: float, weights: Floats, lower: Floats, upper: Floats) -> Floats:
    """part = clip(level * weight, lower, upper), at the level that makes them add up to the total."""
    weights = np.maximum(weights, _LEAST_WEIGHT * (weights.max() or 1))
    upper = np.where(np.isinf(upper), np.maximum(total, lower), upper)
    levels = np.unique([lower / weights, upper / weights])
    reached = np.clip(np.outer(levels, weights), lower, upper).sum(axis=1)
    if total >= reached[-1] * (1 - _LAST_DIGITS):
        return upper
    return np.clip(np.interp(total, reached, levels) * weights, lower, upper)
