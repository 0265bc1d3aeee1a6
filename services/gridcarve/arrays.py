"""Array types, and the step between message columns and arrays."""

from collections.abc import Sequence

import numpy as np
from google.protobuf.message import Message
from google.protobuf.wrappers_pb2 import BytesValue
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def column(values: Sequence[float], steps: int) -> Floats:
    """A message's column as an array. An empty column is all zeros."""
    return np.array(values, dtype=float) if values else np.zeros(steps)


def fill(message: Message, **columns: Floats) -> None:
    """Write arrays into a message's empty columns, leaving out those that are all zeros."""
    for name, values in columns.items():
        if values.any():
            # On the wire a packed column is a bytes field, and parsing one is twenty times quicker than extending.
            field = message.DESCRIPTOR.fields_by_name[name]
            packed = BytesValue(value=values.astype("<f4" if field.type == field.TYPE_FLOAT else "<f8").tobytes())
            assert field.number < 16, "a longer tag needs a varint"
            message.MergeFromString(bytes([field.number << 3 | 2]) + packed.SerializeToString()[1:])
