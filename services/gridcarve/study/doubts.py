"""Values that are allowed, but more likely a slip of the unit than meant."""

from collections.abc import Iterator

from gridcarve.study.injections import MW_PER_UNIT
from gridcarve.study.keys import key_of
from gridcarve.study.wording import year_paths
from gridcarve.v1.study_pb2 import Study

# A price per kW is a thousandth of one per MW, and no real price is a hundredth of its default.
_LEAST_SHARE_OF_DEFAULT = 0.01
_LEAST_SHARE_OF_FEEDER = 0.1


def doubts(study: Study) -> Iterator[str]:
    yield from _prices(study)
    yield from _loads(study)


def _prices(study: Study) -> Iterator[str]:
    for section in ("grid", "pv", "wind", "battery", "generator", "compensator"):
        for field, value in getattr(study, section).ListFields():
            key = key_of(field)
            if key.unit.startswith("$/M") and 0 < value < _LEAST_SHARE_OF_DEFAULT * key.preset:
                yield (
                    f"{section}.{field.name} is only {value:,.6g} {key.unit}. "
                    f"If you meant {key.unit.replace('/M', '/k')}, write {1000 * value:.12g}."
                )


def _loads(study: Study) -> Iterator[str]:
    feeder_mw = sum(bus.load_mw for bus in study.feeder.buses)
    for path, year in year_paths(study):
        if year.load.unit in MW_PER_UNIT:
            peak_mw = max(year.load.values, default=0) * MW_PER_UNIT[year.load.unit]
            if peak_mw < _LEAST_SHARE_OF_FEEDER * feeder_mw:
                yield (
                    f"{path}.load peaks at {peak_mw:.3g} MW, and the plan is for that, though the feeder's loads add "
                    f"up to {feeder_mw:.3g} MW. If it is not the whole feeder's total, give it `unit: shape`."
                )
