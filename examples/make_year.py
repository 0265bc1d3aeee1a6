"""Builds the example's year from pvlib's typical weather and demandlib's standard load profiles.

Run it as `python examples/make_year.py [FILE]`. Without FILE it rewrites the year that `gridcarve init` hands out.
"""

import sys
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path

import pandas as pd
from demandlib import bdew

import gridcarve

EXAMPLE = Path(str(files("gridcarve") / "example"))
WEATHER = files("pvlib") / "data" / "723170TYA.CSV"
CALENDAR_YEAR = 2023
SHARE_OF_ENERGY = {"h0": 0.6, "g0": 0.4}  # households, and trade in general


def load_profile() -> "pd.Series[float]":
    with warnings.catch_warnings():  # demandlib turns every warning into an error, for good
        profiles = bdew.ElecSlp(CALENDAR_YEAR).get_scaled_power_profiles(SHARE_OF_ENERGY)
    hourly = profiles.sum(axis=1).resample("h").mean()
    return hourly / hourly.max()


def build() -> pd.DataFrame:
    """gridcarve's own reader turns the weather into output per MW."""
    year = load_profile().rename_axis("time").to_frame("load")
    with tempfile.TemporaryDirectory() as folder:
        year.to_csv(Path(folder) / "load.csv")
        study = Path(folder) / "study.yaml"
        study.write_text(f"feeder: '{EXAMPLE}'\nyears:\n- {{load: load.csv, pv: '{WEATHER}', wind: '{WEATHER}'}}")
        (read,) = gridcarve.load_study(study).years
    return year.assign(pv=list(read.pv.values), wind=list(read.wind.values))


if __name__ == "__main__":
    target = sys.argv[1] if len(sys.argv) > 1 else EXAMPLE / "year.csv"
    build().to_csv(target, float_format="%.4f", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
