"""`gridcarve init`: a study to start from."""

import argparse
import os
import shlex
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from gridcarve.errors import InputError

_EXAMPLE = files("gridcarve") / "example"
_SERIES = ("load", "pv", "wind", "price")
_FEEDER_FILES = ("buses.csv", "branches.csv")
_PRICES = {
    "costs": ("discount_rate",),
    "grid": ("import_per_mwh",),
    "pv": ("capital_per_mw", "converter_per_mw"),
    "wind": ("capital_per_mw", "converter_per_mw"),
    "battery": ("capital_per_mwh", "converter_per_mw", "life_years"),
}
_SHAPE = "its peak is scaled to the feeder's load. If it is this feeder's own total, give its unit instead"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write the study; no file is overwritten")
    parser.add_argument("--feeder", type=Path, metavar="FILE", help="your feeder, in place of the example's tables")
    parser.add_argument("--year", type=Path, metavar="FILE", help="your year, with columns load, pv and wind")
    for role in _SERIES:
        parser.add_argument(f"--{role}", type=Path, metavar="FILE", help=f"a file of its own for the year's {role}")


def run(args: argparse.Namespace) -> int:
    from gridcarve.readers.study import load_study

    folder, study = args.folder, args.folder / "study.yaml"
    own = {name: path for name in ("feeder", "year", *_SERIES) if (path := getattr(args, name))}
    for path in own.values():
        if not path.exists():
            raise InputError.at(path, "there is no such file.")
    names = ["study.yaml", "study.schema.json", *(() if "feeder" in own else _FEEDER_FILES)]
    names += [] if own.keys() & {"year", "load"} else ["year.csv"]
    contents = {name: (_EXAMPLE / name).read_bytes() for name in names}
    if own:
        contents["study.yaml"] = _own_study(folder, own).encode()
    _write_new(folder, contents)

    print(f"Written to {folder}: {', '.join(contents)}")
    try:
        warnings = [f"{entry.path}: {warning}" for entry in load_study(study).inputs for warning in entry.warnings]
    except InputError as error:
        print("Settle this first:", *error.faults, sep="\n  ")
    else:
        print(*(f"Warning: {warning}\n" for warning in warnings), sep="", end="")
    if b"unit: shape" in contents["study.yaml"]:
        print(f"The load has `unit: shape`: {_SHAPE}.")
    if own:
        print(f"Prices are the defaults, with no discounting: set your own in {study}.")
    print(f"Plan it with: gridcarve plan {shlex.quote(str(study))} --out out")
    return 0


def _write_new(folder: Path, contents: dict[str, bytes]) -> None:
    if taken := [name for name in contents if os.path.lexists(folder / name)]:
        raise InputError.at(folder, f"this folder already has {', '.join(taken)}. Name another: nothing was written.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            with (folder / name).open("xb") as file:
                file.write(data)
    except OSError as error:
        raise InputError.at(folder, f"nothing can be written here ({error.strerror}). Name another folder.") from None


def _own_study(folder: Path, own: dict[str, Path]) -> str:
    def spelt(path: Path) -> str:
        return _quoted(Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix())

    year = [f"path: {spelt(own['year'])}"] if "year" in own else [] if "load" in own else ["path: year.csv"]
    for role in _SERIES:
        keys = [f"path: {spelt(own[role])}"] if role in own else []
        if role == "load" and (load := own.get("load", own.get("year"))) and _is_shape(load, own.get("feeder")):
            keys.append(f"unit: shape  # {_SHAPE}")
        year += [f"{role}:", *(f"  {key}" for key in keys)] if keys else []
    lines = [
        "# yaml-language-server: $schema=study.schema.json",
        f"name: {_quoted(folder.resolve().name)}  # the report's title",
        f"feeder: {spelt(own['feeder']) if 'feeder' in own else 'buses.csv'}",
        "years:",
        "  - " + "\n    ".join(year),
        "mode: grid  # islanded, cooperative or grid",
        "clustering: {microgrids: 3}",
        "",
        "# These are the defaults. To set your own, take away the #. Prices are per MW and MWh, not per kW and kWh.",
        *_default_prices(),
    ]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))


def _default_prices() -> Iterator[str]:
    """As comments, so that the report still marks as a default each price that nobody chose."""
    from gridcarve.study.keys import with_defaults
    from gridcarve.v1.study_pb2 import Study

    defaults = with_defaults(Study())
    for section, keys in _PRICES.items():
        values = (f"{key}: {getattr(getattr(defaults, section), key):.12g}" for key in keys)
        yield f"# {section}: {{{', '.join(values)}}}"


def _is_shape(load: Path, feeder: Path | None) -> bool:
    """Whether a load is not this feeder's own total, as that of a province or of one house is not."""
    import numpy as np

    from gridcarve.readers.feeder import read_feeder
    from gridcarve.readers.series.convert import MAX_UNITLESS_LOAD, power_kw
    from gridcarve.readers.series.file import SeriesFile
    from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys

    try:
        reading = SeriesFile(load, FileKeys()).read("load", SeriesKeys())
        buses = read_feeder(feeder or Path(str(_EXAMPLE / "buses.csv"))).feeder.buses
    except InputError:
        return False  # Loading the study reports it.
    peak, feeder_kw = np.nanmax(power_kw(reading)), 1e3 * sum(bus.load_mw for bus in buses)
    if reading.unit.kind in ("power", "energy"):
        return not feeder_kw / 10 <= peak <= 3 * feeder_kw
    return bool(peak > MAX_UNITLESS_LOAD)
