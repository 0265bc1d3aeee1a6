"""A study file as a Study."""

from collections.abc import Mapping
from pathlib import Path

import yaml
from google.protobuf.json_format import ParseDict

from gridcarve.readers.table import read_sheets
from gridcarve.v1.study_pb2 import Study


def load_study(path: str | Path, overrides: Mapping[str, str] | None = None) -> Study:
    from gridcarve.readers.feeder import read_feeder

    path = Path(path)
    keys = yaml.safe_load(path.read_text())
    for dotted, text in (overrides or {}).items():
        *parents, last = dotted.split(".")
        node = keys
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = yaml.safe_load(text)
    feeder, years = keys.pop("feeder"), {kind: keys.pop(kind, []) for kind in ("years", "test_years")}
    for key in {"mode", "solver"} & set(keys):
        keys[key] = f"{key}_{keys[key]}".upper()
    if "buses" in keys.get("wind", {}):
        keys["wind"]["buses"] = [str(bus) for bus in keys["wind"]["buses"]]
    study = ParseDict(keys, Study(name=path.stem))
    study.feeder.CopyFrom(read_feeder(path.parent / feeder).feeder)
    for kind, names in years.items():
        for name in names:
            sheet = read_sheets(path.parent / name)[0]
            year = getattr(study, kind).add(name=Path(name).stem, start=sheet.rows[1].cells[0].replace(" ", "T"))
            for column, header in enumerate(sheet.rows[0].cells[1:], 1):
                getattr(year, header).values.extend(sheet.numbers(sheet.rows[1:], column).tolist())
    return study
