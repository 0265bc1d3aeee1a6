"""`gridcarve init`: a study to start from."""

import argparse
import math
import os
import re
import shlex
from importlib.resources import files
from pathlib import Path

from gridcarve.errors import InputError

_EXAMPLE = files("gridcarve") / "example"
_SERIES = ("load", "pv", "wind", "price")
_FEEDER_FILES = ("buses.csv", "branches.csv")
_EXAMPLES = {"paper": "study.yaml", "realistic": "realistic.yaml"}
_EXAMPLE_MW = 3.715
_ROUND_NUMBERS = 1, 2, 5, 10
_SHAPE = "its peak is scaled to the feeder's load. If it is this feeder's own total, give its unit instead"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write the study; no file is overwritten")
    parser.add_argument(
        "--example",
        choices=_EXAMPLES,
        help="the paper's study (the default), or one with today's prices, whole units and ride-through",
    )
    parser.add_argument("--feeder", type=Path, metavar="FILE", help="your feeder, in place of the example's tables")
    parser.add_argument("--year", type=Path, metavar="FILE", help="your year, with columns load, pv and wind")
    for role in _SERIES:
        parser.add_argument(f"--{role}", type=Path, metavar="FILE", help=f"a file of its own for the year's {role}")
    parser.add_argument("--tariff", type=Path, metavar="FILE", help="your tariff, as a URDB record")


def run(args: argparse.Namespace) -> int:
    from gridcarve.readers.study import load_study

    folder, study = args.folder, args.folder / "study.yaml"
    own = {name: path for name in ("feeder", "year", *_SERIES, "tariff") if (path := getattr(args, name))}
    if own and args.example == "paper":
        raise InputError.at("--example", "the paper's study takes no files of yours. Leave it out.")
    for path in own.values():
        if not path.exists():
            raise InputError.at(path, "there is no such file.")
    names = ["study.yaml", "study.schema.json", *(() if "feeder" in own else _FEEDER_FILES)]
    names += [] if own.keys() & {"year", "load"} else ["year.csv"]
    contents = {name: (_EXAMPLE / name).read_bytes() for name in names}
    if own:
        contents["study.yaml"] = _own_study(folder, own).encode()
    elif args.example:
        contents["study.yaml"] = (_EXAMPLE / _EXAMPLES[args.example]).read_bytes()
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
        print(f"Its prices, units and outage are a start: set your own in {study}.")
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

    feeder_mw = _feeder_mw(own.get("feeder"))
    year = [f"path: {spelt(own['year'])}"] if "year" in own else [] if "load" in own else ["path: year.csv"]
    for role in _SERIES:
        keys = [f"path: {spelt(own[role])}"] if role in own else []
        if role == "load" and (load := own.get("load", own.get("year"))) and _is_shape(load, feeder_mw):
            keys.append(f"unit: shape  # {_SHAPE}")
        year += [f"{role}:", *(f"  {key}" for key in keys)] if keys else []
    lines = [
        "# yaml-language-server: $schema=study.schema.json",
        f"name: {_quoted(folder.resolve().name)}  # the report's title",
        f"feeder: {spelt(own['feeder']) if 'feeder' in own else 'buses.csv'}",
        "years:",
        "  - " + "\n    ".join(year),
        "",
        _settings(feeder_mw, spelt(own["tariff"]) if "tariff" in own else None),
    ]
    return "\n".join(lines)


def _quoted(text: str) -> str:
    return "'{}'".format(text.replace("'", "''"))


def _settings(feeder_mw: float, tariff: str | None) -> str:
    """Those of the realistic example, with units and sites to suit a feeder of this size."""
    text = (_EXAMPLE / _EXAMPLES["realistic"]).read_text("utf-8")
    exponent, rest = divmod(math.log10(feeder_mw / _EXAMPLE_MW), 1) if feeder_mw > 0 else (0, 0)
    scale = 10**exponent * min(_ROUND_NUMBERS, key=lambda number: abs(math.log10(number) - rest))
    text = re.sub(
        r"(?m)^(  (?:unit_\w+|cost_per_site): )([\d.]+)",
        lambda key: key[1] + f"{scale * float(key[2]):.9f}".rstrip("0").rstrip("."),
        text[text.index("mode: grid") :],
    )
    return re.sub(r"(?m)^grid:\n(  .*\n)+", lambda _: f"grid:\n  tariff: {tariff}\n", text) if tariff else text


def _feeder_mw(feeder: Path | None) -> float:
    from gridcarve.readers.feeder import read_feeder

    try:
        return sum(bus.load_mw for bus in read_feeder(feeder).feeder.buses) if feeder else _EXAMPLE_MW
    except InputError:
        return 0  # Loading the study reports it.


def _is_shape(load: Path, feeder_mw: float) -> bool:
    """Whether a load is not this feeder's own total, as that of a province or of one house is not."""
    import numpy as np

    from gridcarve.readers.series.convert import MAX_UNITLESS_LOAD, power_kw
    from gridcarve.readers.series.file import SeriesFile
    from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys

    try:
        reading = SeriesFile(load, FileKeys()).read("load", SeriesKeys())
    except InputError:
        return False  # Loading the study reports it.
    peak, feeder_kw = np.nanmax(power_kw(reading)), 1e3 * feeder_mw
    if reading.unit.kind in ("power", "energy"):
        return feeder_kw > 0 and not feeder_kw / 10 <= peak <= 3 * feeder_kw
    return bool(peak > MAX_UNITLESS_LOAD)
