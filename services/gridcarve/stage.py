"""What the three stages have in common."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # so that the command's help does not wait for protobuf
    from gridcarve.v1.plan_pb2 import Plan
    from gridcarve.v1.study_pb2 import Study

Progress = Callable[[str], None]
"""Told what a stage is doing, at least every second or so. It cancels the stage by raising."""

Method = Callable[["Study", "Plan", Progress], "Plan"]
"""Takes a valid study, as the user gave it, and the plan so far. Returns a new plan with the stage's part added."""

Evaluate = Callable[[bytes], bytes]
"""Answers a request for a shard of a stage's work."""
Scatter = Callable[[Sequence[bytes]], list[bytes]]
"""Has each request answered, here or by another worker."""


def quiet(_activity: str) -> None:
    """The progress of a stage that nobody watches."""
