"""The sites' equipment as one would order it."""

from collections import Counter
from collections.abc import Iterable, Iterator

from gridcarve.model.finance import equipment, site_item
from gridcarve.model.kinds import KINDS, Kind
from gridcarve.model.purchase import Purchase
from gridcarve.v1.allocation_pb2 import OrderLine, Site
from gridcarve.v1.study_pb2 import Study


def order_lines(study: Study, sites: list[Site]) -> Iterator[OrderLine]:
    """A line has no units where it only gives the feeder's own battery a larger converter."""
    prices = equipment(study)
    for kind in KINDS:
        unit_size = Purchase.of(study, kind).unit
        for site in sites:
            sizes = {field: getattr(site.capacity, field) for field in kind.fields}
            if not any(sizes.values()):
                continue
            size = sizes[kind.size_field]
            amounts = sizes | {site_item(kind): size > 0}
            yield OrderLine(
                kind=kind.name,
                bus=site.bus,
                microgrid=site.microgrid,
                units=round(size / unit_size) if unit_size else int(size > 0),
                unit_size=unit_size or size,
                size_unit=kind.unit,
                converter_mw=sizes[kind.converter_field] if kind.converter_field else 0,
                capital_cost=sum(amount * prices[name].capital for name, amount in amounts.items()),
            )


def site_counts(order: Iterable[OrderLine]) -> dict[Kind, float]:
    counts = Counter(line.kind for line in order if line.units)
    return {kind: counts[kind.name] for kind in KINDS}
