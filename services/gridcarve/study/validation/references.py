"""Rules for names, and for what refers to them."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator

from gridcarve.errors import Fault
from gridcarve.study.wording import listed


def repeated(place: str, names: Iterable[str], what: str, fix: str) -> Iterator[Fault]:
    if twice := [f'"{name}"' for name, count in Counter(names).items() if count > 1]:
        yield Fault(place, f"{what} {listed(twice)} stands more than once. {fix}")


def unknown_buses(place: str, buses: Iterable[str], known: Container[str]) -> Iterator[Fault]:
    if unknown := [f'"{bus}"' for bus in dict.fromkeys(buses) if bus not in known]:
        yield Fault(place, f"the feeder has no bus {listed(unknown)}. Use the ids of the feeder's own buses.")
