"""The comparison of a sweep's points: sweep.csv and sweep.html."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridcarve.model.kinds import BATTERY, FUELLED, PLANTS, SIZED, Kind
from gridcarve.report.csv_files import csv_line
from gridcarve.report.findings import built_total, priced, sized_total, survived_share
from gridcarve.report.page.chart import Chart, axis, figure, label, microgrid_colour, named_axis
from gridcarve.report.page.costs import stacked_costs
from gridcarve.report.page.document import document
from gridcarve.report.words import SIZES, money
from gridcarve.v1.plan_pb2 import Plan

_OUTAGE_KEYS = {"outage.hours": "Length of the outage, hours", "outage.critical_share": "Critical share of the load"}


class Point(NamedTuple):
    settings: dict[str, str]
    folder: str
    plan: Plan | None = None
    error: Exception | None = None
    """Why there is no plan."""

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.settings.items())

    @property
    def status(self) -> str:
        if self.plan is None:
            return "failed"
        if not self.plan.HasField("allocation"):
            return "sized"
        return "holds" if self.plan.allocation.holds else "violated"

    @property
    def outcome(self) -> str:
        if self.plan is None:
            return f"failed: {self.error}"
        return f"{self.status}, {money(priced(self.plan).annual_cost)} a year"


def write_comparison(points: Sequence[Point], directory: Path) -> None:
    """Compare the points, of which at least one has a plan."""
    rows = [_row(point) for point in points]
    headings = next(list(row) for row in rows if row["status"] != "failed")
    lines = [csv_line(headings), *(csv_line(row.get(heading) for heading in headings) for row in rows)]
    (directory / "sweep.csv").write_bytes(b"\n".join(lines) + b"\n")
    plans = [point.plan for point in points if point.plan is not None]
    charts = _charts(points)
    sound = [row for row in rows if row["status"] in ("holds", "sized")]
    page = document(
        "sweep.html",
        charts,
        {},
        title=f"{plans[0].name or 'Microgrid plans'}: a comparison",
        points=list(zip(points, rows, strict=True)),
        cheapest=min(sound, key=lambda row: row["annual_cost"], default=None),
        sized={point.folder: sized_total(point.plan) for point in points if point.plan is not None},
        show=charts,
    )
    (directory / "sweep.html").write_bytes(page)


def _row(point: Point) -> dict[str, Any]:
    row: dict[str, Any] = {**point.settings, "status": point.status}
    if (plan := point.plan) is None:
        return row | {"error": str(point.error)}
    stage, allocation, is_placed = priced(plan), plan.allocation, plan.HasField("allocation")
    built, sized = built_total(plan), sized_total(plan)
    return row | {
        "folder": point.folder,
        "microgrids": len(plan.clustering.microgrids),
        "annual_cost": stage.annual_cost,
        "sized_annual_cost": plan.sizing.annual_cost,
        "lower_bound": plan.sizing.lower_bound,
        "annual_savings": stage.appraisal.annual_savings,
        "capital_cost": stage.appraisal.capital_cost,
        **{field: getattr(built, field) for field in SIZES},
        **{f"sized_{field}": getattr(sized, field) for kind in SIZED for field in kind.fields},
        "emissions_t": stage.energy.emissions_t,
        "unserved_mwh": stage.energy.unserved_mwh,
        **{field: getattr(allocation, field) if is_placed else None for field in ("loss_mwh", "v_min_pu", "v_max_pu")},
        "test_unserved_mwh": max((year.unserved_mwh for year in plan.test_years), default=None),
        "survived_share": survived_share(plan.outage),
        "warnings": len(plan.warnings),
        "error": None,
    }


def _charts(points: Sequence[Point]) -> list[Chart]:
    """A failed point keeps its place, with no bar."""
    marks, keys = {"failed": "✕ ", "violated": "✕ "}, label(", ".join(points[0].settings))
    names = [marks.get(point.status, "") + ", ".join(point.settings.values()) for point in points]
    plans = [point.plan or Plan() for point in points]
    height_px, built = max(240, 110 + 26 * len(points)), [built_total(plan) for plan in plans]

    def sizes(id: str, title: str, kinds: list[Kind]) -> list[Chart]:
        traces = [
            {"type": "bar", "orientation": "h", "name": kind.title, "x": x, "hoverinfo": "x+name"}
            | {"marker": {"color": kind.colour}}
            for kind in kinds
            if any(x := [getattr(capacity, kind.size_field) for capacity in built])
        ]
        x_axis = axis(f"Size, {kinds[0].unit}", hoverformat=".3~r")
        view = figure(
            traces, xaxis=x_axis, yaxis=named_axis(keys, names, range=[len(names) - 0.5, -0.5]), barmode="stack"
        )
        return [Chart(id, title, {"": view}, height_px=height_px)] if traces else []

    costs = stacked_costs(names, [priced(plan).costs for plan in plans], keys)
    return [
        *_price_of_resilience(points),
        *([Chart("costs", "Where the money goes", {"": costs}, height_px=height_px)] if costs["data"] else []),
        *sizes("generation", "Generation to build", [*PLANTS, *FUELLED]),
        *sizes("storage", "Storage to build", [BATTERY]),
    ]


def _price_of_resilience(points: Sequence[Point]) -> list[Chart]:
    """Against an outage's length or its critical share, with a curve for each setting of the other keys."""
    key = next((key for key in points[0].settings if key in _OUTAGE_KEYS), None)
    curves: dict[str, list[tuple[float, float]]] = {}
    for point in points:
        if key and point.plan and point.status != "violated" and (cost := _added_cost(point.plan)) is not None:
            others = ", ".join(f"{other}={value}" for other, value in point.settings.items() if other != key)
            x = next(float(own.value) for own in point.plan.assumptions if own.key == key)
            curves.setdefault(others, []).append((x, cost))
    if not key or not curves:
        return []
    traces = [
        {"name": label(name), "x": xs, "y": costs, "mode": "lines+markers", "line": {"color": microgrid_colour(i)}}
        for i, (name, curve) in enumerate(curves.items())
        for xs, costs in [zip(*sorted(curve), strict=True)]
    ]
    y_axis = axis("Added cost a year", tickformat="$~s", hoverformat="$,.0f", rangemode="tozero")
    view = figure(traces, xaxis=axis(_OUTAGE_KEYS[key]), yaxis=y_axis, showlegend=len(curves) > 1)
    return [
        Chart("resilience", "The price of resilience", {"": view}, "What riding through adds to a plan without it.")
    ]


def _added_cost(plan: Plan) -> float | None:
    """Of riding through, as far as the plan got."""
    if plan.outage.HasField("added_annual_cost"):
        return plan.outage.added_annual_cost
    return plan.sizing.ride_through_annual_cost if plan.sizing.HasField("ride_through_annual_cost") else None
