"""A study as sizing and allocation take it: with its defaults, and its years as they are over the project."""

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.finance import level_output, present_shares
from gridcarve.model.kinds import PLANTS
from gridcarve.model.stages import load_factors, stage_shares, stage_years
from gridcarve.study.injections import load_series, shape_peak
from gridcarve.study.keys import with_defaults
from gridcarve.v1.series_pb2 import LOAD_UNIT_PU, LOAD_UNIT_SHAPE, Series, Year
from gridcarve.v1.study_pb2 import MODE_GRID, Study


def over_project(given: Study) -> Study:
    """Plants give their level output. With load growth, each year is there once for each stage.

    It takes the study as it was given, and never its own result.
    """
    study = with_defaults(given)
    costs = study.costs
    escalation = costs.energy_escalation if study.mode == MODE_GRID else costs.fuel_escalation
    for kind in (kind for kind in PLANTS if kind.keys(study).fade_per_year):
        for year in (*study.years, *study.test_years):
            _scale(getattr(year, kind.name), level_output(study, kind, escalation))
    if costs.load_growth:
        _add_stages(study, stage_shares(costs) @ present_shares(costs, escalation))
    return study


def _add_stages(study: Study, weights: Floats) -> None:
    """The test years are tried at the highest load."""
    numbers, staged = stage_years(study.costs), []
    factors = load_factors(study.costs, numbers)
    for year in study.years:
        for number, factor, weight in zip(numbers, factors, weights, strict=True):
            staged.append(grown := _grown(study, year, factor))
            grown.name, grown.weight = f"{year.name} in project year {number}".strip(), year.weight * weight
    tests = [_grown(study, year, factors.max()) for year in study.test_years]
    for years, replacements in ((study.years, staged), (study.test_years, tests)):
        del years[:]
        years.extend(replacements)


def _grown(study: Study, year: Year, factor: float) -> Year:
    grown = Year()
    grown.CopyFrom(year)
    for place, series in load_series(grown).items():
        if series.unit == LOAD_UNIT_SHAPE:  # or its new peak would count as 1
            _scale(series, 1 / shape_peak(study, year, place))
            series.unit = LOAD_UNIT_PU
        _scale(series, factor)
    return grown


def _scale(series: Series, factor: float) -> None:
    if series.values:
        series.values[:] = (factor * np.array(series.values)).tolist()
