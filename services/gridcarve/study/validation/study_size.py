"""How large a study may be."""

from collections.abc import Iterator

from gridcarve.errors import Fault
from gridcarve.model.stages import MOST_STAGES
from gridcarve.v1.study_pb2 import Study

MAX_BUSES = 50_000
MAX_LOOPS = 5_000
MAX_STEPS = 110_000
MAX_YEARS = 500
MAX_SCENARIOS = 100_000
# A plan holds each microgrid's dispatch in every step of every year, and a message ends at 2 GB. Such a step takes
# some 60 bytes once it is sized, and up to 280 once it is allocated.
MAX_MICROGRID_STEPS, MAX_ALLOCATED_STEPS = 20_000_000, 7_500_000


def faults(study: Study, to_allocate: bool) -> Iterator[Fault]:
    for place, count, things, most in _sizes(study, to_allocate):
        if count > most:
            yield Fault(place, f"{count:,} {things} are more than the limit of {most:,}. Make the study smaller.")


def _sizes(study: Study, to_allocate: bool) -> Iterator[tuple[str, int, str, int]]:
    feeder, stages = study.feeder, MOST_STAGES if study.costs.load_growth else 1
    yield "feeder.buses", len(feeder.buses), "buses", MAX_BUSES
    yield "feeder.branches", len(feeder.branches), "branches", min(len(feeder.buses), MAX_BUSES) + MAX_LOOPS
    yield "feeder.sources", len(feeder.sources), "sources", MAX_BUSES
    yield "feeder.generation", len(feeder.generation), "generators", MAX_BUSES
    yield (
        "scenarios.count",
        study.scenarios.count * len(study.years) * stages,
        "scenarios over all years",
        MAX_SCENARIOS,
    )
    for key, years in (("years", study.years), ("test_years", study.test_years)):
        yield key, len(years), "years", MAX_YEARS
        for i, year in enumerate(years[:MAX_YEARS]):
            yield f"{key}[{i}].load", len(year.load.values), "steps", MAX_STEPS
    microgrids = min(len(study.clustering.partition) or study.clustering.microgrids or 1, len(feeder.buses))
    steps = stages * sum(len(year.load.values) for year in study.years[:MAX_YEARS])
    most = MAX_ALLOCATED_STEPS if to_allocate else MAX_MICROGRID_STEPS
    yield "clustering.microgrids", microgrids * steps, "steps over all microgrids and years", most
