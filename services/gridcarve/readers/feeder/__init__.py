"""Feeder files of every supported format, read into the Feeder message."""

from pathlib import Path

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import FeederFile
from gridcarve.readers.feeder.matpower import read_m
from gridcarve.readers.feeder.pandapower import read_pandapower

__all__ = ["FeederFile", "is_feeder", "read_feeder"]

_READERS = {".m": read_m, ".json": read_pandapower}


def is_feeder(path: Path) -> bool:
    return path.suffix.lower() in _READERS


def read_feeder(path: Path) -> FeederFile:
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    raise InputError.at(path, f"this is no known kind of feeder file. Use one of {', '.join(_READERS)}.")
