"""Damaged files are read or refused, and never crash a reader. Set GRIDCARVE_FUZZ_CASES for a longer search."""

import contextlib
import os
import random
import re

import numpy as np
import pytest

from gridcarve.errors import InputError
from gridcarve.readers.inspection import inspect
from gridcarve.readers.series.year import YearReader
from gridcarve.v1.series_pb2 import Year
from tests.readers.files import read_study, table
from tests.readers.series.test_formats import green_button
from tests.readers.series.test_layout import SAVED
from tests.readers.series.test_plants import LOAD, PLANTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CASES = int(os.environ.get("GRIDCARVE_FUZZ_CASES", "200"))
SERIES = [text for text in SAVED.values() if isinstance(text, str)] + 3 * [
    *PLANTS.values(),
    green_button((1, 72, 0, range(24)), (19, 72, 0, range(24))),
    table("hour,load", range(48), [0.5] * 48),
    table("step,load", range(48), [0.5] * 48),
    table("load", [0.5] * 48),
]
STUDY = """name: a
years:
  - {path: a.csv, weight: 2, time_zone: UTC+1, start: 2021-06-01, max_gap_hours: 3, step_minutes: 30, year: 2021}
  - load: {path: a.csv, column: 2, unit: kW, step_minutes: 15}
    own_loads: [{bus: 7, load: a.csv}]
wind: &wind {buses: [8, 15]}
sizing: {limits: [{max: {pv_mw: 1.5}}]}
mode: grid
"""
TOKENS = [
    *"\n,;\t\"' -+:./%#[]{}<>&*!?0",
    *("", "24", "25", "29", "60", "99", "1900", "9999", "-1", "1e99", "1e-300", "9" * 30, "nan", "\u00b2", "\u0663"),
    *("Z", "+99:99", "PM", "Feb", "UTC", "kWh", "time", "hour", "year", "null", "<<", "*wind", "!!binary", "\\0"),
]


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, words = text.split("\n"), re.findall(r"\w+|\W", text) or [""]
        first, last = sorted(rng.choices(range(len(lines) + 1), k=2))
        at = int(len(words) * rng.random() ** 3)
        text = rng.choice(
            [
                "".join([*words[:at], rng.choice(TOKENS), *words[at + rng.randrange(3) :]]),
                "".join([*words[:at], rng.choice(words), *words[at + 1 :]]),
                text.replace(words[at] or ",", rng.choice(TOKENS)),
                "\n".join(lines[:first] + lines[last:]),
                "\n".join(lines[:last] + lines[first:]),
                "\n".join(lines[: rng.randrange(5)]),
            ]
        )
    return text


def read_series(folder, text):
    (folder / "a.csv").write_text(text, "utf-8")
    (folder / "load.csv").write_text(LOAD)
    with contextlib.suppress(InputError):
        assert np.isfinite(inspect(folder / "a.csv", {})["sum"])
    for entry in ({"path": "a.csv"}, {"load": {"path": "load.csv"}, "pv": {"path": "a.csv"}}):
        with contextlib.suppress(InputError):
            YearReader(folder).read(entry, year := Year(), "year")
            assert len(year.load.values) >= 23
            assert np.isfinite([*year.load.values, *year.pv.values]).all()


def test_damaged_series(tmp_path):
    for seed in range(CASES):
        rng = random.Random(seed)
        read_series(tmp_path, damaged(rng.choice(SERIES), rng))


@pytest.mark.parametrize("text", ["1,HE,Load" + ",0.5" * 30])
def test_findings(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError):
        inspect(tmp_path / "a.csv", {})


def test_damaged_studies(tmp_path):
    outcomes = set()
    for seed in range(CASES):
        try:
            outcomes.add(type(read_study(tmp_path, damaged(STUDY, random.Random(seed)), a=LOAD)).__name__)
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"Study", "refused"}
