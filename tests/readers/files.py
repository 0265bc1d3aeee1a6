"""Small study and series files, written for a test."""

import csv
import io
import re
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from gridcarve.errors import InputError
from gridcarve.readers.study import load_study

EXAMPLE = Path(str(files("gridcarve") / "example"))


def stamps(start="2021-01-01", steps=8760, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * i) for i in range(steps)]


def noise(steps=8760, seed=0):
    """Values of which any shift, loss or swap shows."""
    return np.random.default_rng(seed).uniform(0.2, 1, steps).round(4)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def saved_by_a_spreadsheet(text, style):
    """Comma-separated text as a spreadsheet saves it: padded, with semicolons and decimal commas, or as a workbook."""
    rows = list(csv.reader(io.StringIO(text)))
    rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    is_number = re.compile(r"-?\d+(\.\d+)?").fullmatch
    if style == "workbook":
        book, data = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append([float(cell) if is_number(cell) else cell or None for cell in row])
        book.save(data)
        return data.getvalue()
    mark, delimiter = {"commas": ".,", "semicolons": ",;"}[style]
    saved = io.StringIO()
    cells = ([f"{float(cell):.15g}".replace(".", mark) if is_number(cell) else cell for cell in row] for row in rows)
    csv.writer(saved, delimiter=delimiter).writerows(cells)
    return saved.getvalue().encode("utf-8-sig")


def read_study(folder, keys, overrides=None, **contents):
    """A study of the example's feeder with these keys. Each other argument is the content of NAME.csv."""
    for name, content in contents.items():
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    feeder = "" if "feeder:" in keys.lower() else f"\nfeeder: '{EXAMPLE / 'buses.csv'}'"
    (folder / "study.yaml").write_text(keys + feeder, "utf-8")
    return load_study(folder / "study.yaml", overrides)


def read_year(folder, entry="a.csv", **contents):
    """A study's one year, and all that was said in reading it."""
    study = read_study(folder, f"years: [{entry}]", **contents)
    notes = [note for file in study.inputs for note in file.notes]
    warnings = [f"Warning: {warning}" for file in study.inputs for warning in file.warnings]
    return study.years[0], "\n".join(notes + warnings)


def refusal(folder, entry="a.csv", **contents):
    with pytest.raises(InputError) as caught:
        read_year(folder, entry, **contents)
    return str(caught.value)


def assert_values(series, expected):
    np.testing.assert_allclose(series.values, expected, rtol=1e-9, atol=1e-12)
