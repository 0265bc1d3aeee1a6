"""The two tables with a row for each step of the replayed operation: dispatch and balance."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, column
from gridcarve.v1.operation_pb2 import Balance, Operation, SiteDispatch
from gridcarve.v1.plan_pb2 import Plan


class Block(NamedTuple):
    """One place's rows in one year."""

    operation: Operation
    place: str
    values: Floats
    """Steps by quantities."""


class StepTable(NamedTuple):
    place: str
    """The heading of the column that names a place."""
    part: str
    """The Operation's field with a message for each place."""
    fields: list[str]
    """That message's fields: the place, then the quantities."""

    @property
    def headings(self) -> list[str]:
        return ["year", "scenario", "step", self.place, *self.fields[1:]]

    def blocks(self, plan: Plan) -> Iterator[Block]:
        for operation in plan.allocation.operations:
            for part in getattr(operation, self.part):
                place, *quantities = (getattr(part, field) for field in self.fields)
                yield Block(operation, place, np.column_stack([column(q, operation.steps) for q in quantities]))


STEP_TABLES = {
    "dispatch": StepTable("bus", "sites", [field.name for field in SiteDispatch.DESCRIPTOR.fields]),
    "balance": StepTable("microgrid", "microgrids", [field.name for field in Balance.DESCRIPTOR.fields]),
}


def total(operation: Operation, quantity: str) -> Floats:
    """One quantity of the balance, summed over the microgrids."""
    return np.sum([column(getattr(part, quantity), operation.steps) for part in operation.microgrids], axis=0)
