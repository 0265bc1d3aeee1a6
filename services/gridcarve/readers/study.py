"""A study file, and the files that it names, as a Study."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridcarve.errors import Fault, InputError
from gridcarve.readers.bus_ids import respell_buses
from gridcarve.readers.feeder import read_feeder
from gridcarve.readers.feeder.draft import FREE_FUEL, UNUSED_BATTERIES
from gridcarve.readers.keys import take
from gridcarve.readers.series.year import YearReader
from gridcarve.readers.study_file import StudyFile
from gridcarve.readers.text import decode, encoding_notes, locate, read_bytes
from gridcarve.readers.urdb import NET_METERING, read_urdb
from gridcarve.study.validation import validate
from gridcarve.study.validation.study_size import MAX_YEARS
from gridcarve.v1.series_pb2 import Input
from gridcarve.v1.study_pb2 import Study

_YEARS = ("years", "test_years")
_FEEDER_PARTS = tuple(
    f"feeder.{part}" for part in ("base_mva", "buses", "branches", "sources", "generation", "batteries", "wiring")
)


def load_study(path: str | os.PathLike[str], overrides: Mapping[str, str] | None = None) -> Study:
    """Read and validate a study. `overrides` maps keys such as `battery.soc_min` to values in YAML.

    Raises InputError, with the file and line of each fault.
    """
    path = Path(path)
    data, file = read_bytes(path), StudyFile(path)
    file.parse(decode(data, path))
    for key, text in (overrides or {}).items():
        file.override(key, text)
    file.check()
    _check_required(file)

    tariff_keys = file.keys.get("grid", {}).pop("tariff", None)
    settings = {key: value for key, value in file.keys.items() if key not in ("feeder", *_YEARS)}
    study = take(settings, Study(name=path.stem))
    notes = encoding_notes(data) + [f"{key} was set to {text}." for key, text in (overrides or {}).items()]
    study.inputs.add(path=path.name, sha256=hashlib.sha256(data).hexdigest(), notes=notes)
    feeder_path = locate(path.parent, file.keys["feeder"]["path"], file.place("feeder"))
    faults = [*_read_feeder(feeder_path, file.keys["feeder"], study), *_read_years(path.parent, file, study)]
    if tariff_keys is not None:
        faults += _read_tariff(path.parent, tariff_keys, file.place("grid.tariff"), study)
    if faults:
        raise InputError(*dict.fromkeys(faults))
    respell_buses(study)
    try:
        validate(study)
    except InputError as error:
        raise InputError(*(_located(fault, file, feeder_path) for fault in error.faults)) from None
    return study


def _check_required(file: StudyFile) -> None:
    faults = []
    if not file.keys.get("feeder", {}).get("path"):
        faults.append(Fault(file.place("feeder"), "this is required. Name the feeder's file, as `feeder: feeder.m`."))
    if not file.keys.get("years"):
        faults.append(Fault(file.place("years"), "this is required. Name at least one, as `years: [2020.csv]`."))
    for key in _YEARS:
        if len(file.keys.get(key, [])) > MAX_YEARS:
            faults.append(Fault(file.place(key), f"a study may have {MAX_YEARS} of these. Use fewer."))
    if faults:
        raise InputError(*faults)


def _read_feeder(path: Path, keys: dict[str, Any], study: Study) -> Iterable[Fault]:
    try:
        read = read_feeder(path)
    except InputError as error:
        return error.faults
    study.feeder.CopyFrom(read.feeder)
    take(keys, study.feeder)
    spelt, home = Path(keys["path"].replace("\\", "/")), path if path.is_dir() else path.parent
    for i, source in enumerate(read.files):
        name = os.path.normpath((spelt if path.is_dir() else spelt.parent) / os.path.relpath(source, home))
        entry = study.inputs.add(path=Path(name).as_posix(), sha256=hashlib.sha256(read_bytes(source)).hexdigest())
        if i == 0:
            entry.notes.extend(read.notes)
            entry.warnings.extend(warning for warning in read.warnings if not _is_answered(warning, study))
    return ()


def _read_tariff(folder: Path, keys: dict[str, Any], place: str, study: Study) -> Iterable[Fault]:
    study.grid.tariff.SetInParent()
    if "path" in keys:
        try:
            read = read_urdb(path := locate(folder, keys["path"], place))
        except InputError as error:
            return error.faults
        study.grid.tariff.CopyFrom(read.tariff)
        is_moot = {NET_METERING: not study.grid.export_limit_mw, "demandratchetpercentage": "ratchet" in keys}
        moot = tuple(beginning for beginning, is_so in is_moot.items() if is_so)
        warnings = [warning for warning in read.warnings if not warning.startswith(moot)]
        digest = hashlib.sha256(read_bytes(path)).hexdigest()
        study.inputs.add(path=keys["path"], sha256=digest, notes=read.notes, warnings=warnings)
    take(keys, study.grid.tariff)
    return ()


def _is_answered(warning: str, study: Study) -> bool:
    """By the key that it asks for."""
    if warning.startswith(FREE_FUEL):
        return set(warning.removeprefix(f"{FREE_FUEL}: ").removesuffix(".").split(", ")) <= set(study.feeder.fuelled)
    return warning.startswith(UNUSED_BATTERIES) and study.feeder.use_batteries


def _read_years(folder: Path, file: StudyFile, study: Study) -> list[Fault]:
    reader, faults = YearReader(folder), list[Fault]()
    for key in _YEARS:
        years, entries = getattr(study, key), file.keys.get(key, [])
        taken = {entry.get("name") for entry in entries}
        for i, entry in enumerate(entries):
            try:
                reader.read(entry, year := years.add(), file.place(f"{key}[{i}]"))
            except InputError as error:
                faults += error.faults
            if not entry.get("name"):
                year.name += f" ({i + 1})" * (year.name in taken)
                taken.add(year.name)
    study.inputs.extend(_merged(each.input for each in reader.files))
    return faults


def _merged(inputs: Iterable[Input]) -> Iterable[Input]:
    """One entry for a file that was read in several ways."""
    merged: dict[str, Input] = {}
    for entry in inputs:
        first = merged.setdefault(entry.path, entry)
        first.notes.extend([note for note in entry.notes if note not in first.notes])
        first.warnings.extend([warning for warning in entry.warnings if warning not in first.warnings])
    return merged.values()


def _located(fault: Fault, file: StudyFile, feeder_path: Path) -> Fault:
    in_feeder = fault.place.startswith(_FEEDER_PARTS)
    return fault._replace(place=f"{feeder_path}, {fault.place}" if in_feeder else file.place(fault.place))
