"""Where the money goes, and how it spreads over scenarios and years."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gridcarve.model.kinds import BATTERY, COMPENSATOR, FUELLED, PLANTS
from gridcarve.report.findings import priced
from gridcarve.report.page.chart import ACCENT, ALERT, GREY, SUPPLY, Chart, Json, Scale, axis, figure, named_axis
from gridcarve.report.words import COSTS, money
from gridcarve.v1.economics_pb2 import CostBreakdown
from gridcarve.v1.plan_pb2 import Plan

# The cost lines in groups few enough to tell apart by colour.
_GROUPS = {
    **{kind.plural: (kind.colour, [kind.cost_line]) for kind in (*PLANTS, BATTERY)},
    "Converters": (ACCENT, ["converters"]),
    "Generators and fuel": (FUELLED[0].colour, [*(kind.cost_line for kind in FUELLED), "fuel"]),
    "Grid": (SUPPLY["grid"], ["grid_import", "grid_export", "demand_charges", "fixed_charges"]),
    "Other": (COMPENSATOR.colour, [COMPENSATOR.cost_line, "sites", "upkeep", "emissions", "curtailment", "unserved"]),
    "Exchange, net": (SUPPLY["exchange"], ["exchange_paid", "exchange_earned"]),
}
_DOLLARS = {"tickformat": "$~s", "hoverformat": "$,.0f"}
_MOST_MICROGRIDS = 30


def cost_charts(plan: Plan) -> list[Chart]:
    costs, microgrids = priced(plan).costs, plan.sizing.microgrids[:_MOST_MICROGRIDS]
    lines = {name: getattr(costs, field) for field, name in COSTS.items() if not field.startswith("exchange")}
    lines = dict(sorted(((name, cost) for name, cost in lines.items() if round(cost)), key=lambda line: -line[1]))
    if not lines:
        return []
    colours = {COSTS[field]: colour for colour, fields in _GROUPS.values() for field in fields}
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": list(lines.values()),
        "text": [money(cost) for cost in lines.values()],
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "none",
        "marker": {"color": [colours[name] for name in lines]},
    }
    low, high = min(0, *lines.values()), max(0, *lines.values())
    x_axis = axis(
        "Cost, $ a year", range=[low - 0.25 * (high - low) * (low < 0), high + 0.2 * (high - low)], **_DOLLARS
    )
    view = figure([bars], xaxis=x_axis, yaxis=named_axis("", list(lines), autorange="reversed"), showlegend=False)
    height_px = max(280, 90 + 20 * len(microgrids))
    by_microgrid = stacked_costs([m.name for m in microgrids], [m.costs for m in microgrids])
    return [
        Chart("costs", "Where the money goes", {"": view}, "Equipment is spread over its life.", height_px),
        Chart("costs-microgrid", "By microgrid", {"": by_microgrid}, "As sized. Earnings lie left of zero.", height_px),
    ]


def stacked_costs(names: Sequence[str], breakdowns: Sequence[CostBreakdown], y_title: str = "") -> Json:
    traces = []
    for group, (colour, fields) in _GROUPS.items():
        costs = [sum(getattr(breakdown, field) for field in fields) for breakdown in breakdowns]
        if any(map(round, costs)):
            marker = {"color": colour, "line": {"color": "white", "width": 1}}
            traces.append(
                {"type": "bar", "orientation": "h", "name": group, "x": costs, "marker": marker, "hoverinfo": "x+name"}
            )
    y_axis = named_axis(y_title, names, range=[len(names) - 0.5, -0.5])
    return figure(traces, xaxis=axis("Cost, $ a year", **_DOLLARS), yaxis=y_axis, barmode="relative")


def spread_charts(plan: Plan, scale: Scale) -> list[Chart]:
    if len(plan.sizing.scenarios) + len(plan.test_years) < 2:
        return []
    unserved = _spread(
        plan, "unserved_mwh", scale.per_mw, axis(f"Unserved, {scale.prefix}Wh a year", hoverformat=".3~r")
    )
    return [
        Chart("spread-cost", "Cost", {"": _spread(plan, "annual_cost", 1, axis("Cost, $ a year", **_DOLLARS))}),
        Chart("spread-unserved", "Unserved energy", {"": unserved}),
    ]


def _spread(plan: Plan, quantity: str, factor: float, y_axis: Json) -> Json:
    """A mark for each year, and a box over its scenarios where it has several."""
    by_year = defaultdict(list)
    for outcome in plan.sizing.scenarios:
        by_year[outcome.year].append(factor * getattr(outcome, quantity))
    tested = [factor * getattr(year, quantity) for year in plan.test_years]
    traces = [_marks("Years it was sized for", ACCENT, "circle", 0, [np.mean(year) for year in by_year.values()])]
    if len(plan.sizing.scenarios) > len(by_year):
        quartiles = np.array([np.quantile(year, [0, 0.25, 0.5, 0.75, 1]) for year in by_year.values()]).T.tolist()
        box = dict(zip(["lowerfence", "q1", "median", "q3", "upperfence"], quartiles, strict=True))
        look = {"line": {"color": GREY, "width": 1.5}, "width": 0.4}
        traces.insert(0, {"type": "box", "name": "Their scenarios", "x": list(range(len(by_year))), **box, **look})
    if tested:
        traces.append(_marks("Years it never saw", ALERT, "diamond", len(by_year), tested))
    names = [*by_year, *(year.name for year in plan.test_years)]
    x_axis = named_axis("Year", names, range=[-0.6, len(names) - 0.4])
    return figure(
        traces, xaxis=x_axis, yaxis=y_axis | {"rangemode": "nonnegative" if quantity == "unserved_mwh" else "normal"}
    )


def _marks(name: str, colour: str, symbol: str, first: int, values: Sequence[float]) -> Json:
    marker = {"color": colour, "symbol": symbol, "size": 11}
    return {"name": name, "mode": "markers", "x0": first, "y": values, "marker": marker, "cliponaxis": False}
