"""The two ways in which a study fails through no fault of the program."""

from typing import NamedTuple


class Fault(NamedTuple):
    """One thing wrong with the input: where it is (a key, or a file and line), and what to do about it."""

    place: str
    message: str

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


class InputError(Exception):
    """The input is wrong, in one place or several. The command exits 2."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults

    @classmethod
    def at(cls, place: object, message: str) -> "InputError":
        return cls(Fault(str(place), message))

    def __str__(self) -> str:
        return "\n".join(map(str, self.faults))


class InfeasibleError(Exception):
    """No plan meets the study's limits. The command exits 3."""
