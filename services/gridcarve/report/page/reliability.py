"""Why these microgrids: the cost against their number, and the hours without power on the map."""

import numpy as np

from gridcarve.network.topology import Topology
from gridcarve.report.page.chart import ACCENT, ALERT, GREY, INK, PALE, Chart, Json, axis, figure, named_axis, text
from gridcarve.report.page.feeder_map import boundary_marks, map_axes, map_height_px, points, wires
from gridcarve.report.page.positions import positions
from gridcarve.report.words import WHOLE_COSTS
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.reliability_pb2 import Choice

_COLOURS = {"equipment_and_energy": GREY, "switches": "#009e73", "controllers": ACCENT, "lost_load": ALERT}
_FEW_TO_MANY_HOURS = [[0, "#ffffcc"], [0.5, "#fd8d3c"], [1, "#800026"]]
_MOST_LARGE_DOTS = 150


def choice_charts(choice: Choice) -> list[Chart]:
    """Of the cheapest plan that holds for each number."""
    holding = [candidate for candidate in choice.candidates if candidate.holds]
    by_count = {candidate.microgrids: candidate.cost for candidate in reversed(holding)}
    if len(by_count) < 2:
        return []
    counts, least = sorted(by_count), min(cost.equipment_and_energy for cost in by_count.values())
    traces: list[Json] = []
    for part, name in WHOLE_COSTS.items():
        amounts = [getattr(by_count[count], part) - least * (part == "equipment_and_energy") for count in counts]
        traces.append({"type": "bar", "name": name, "y": amounts, "marker": {"color": _COLOURS[part]}})
    names = [f"{count or 'None'}{' (chosen)' * (count == holding[0].microgrids)}" for count in counts]
    y_axis = axis("Cost, $ a year", tickformat="$~s", hoverformat="$,.0f")
    view = figure(traces, barmode="stack", xaxis=named_axis("Microgrids", names), yaxis=y_axis, hovermode="x unified")
    note = f"Less the ${least:,.0f} of equipment and energy that every one of them needs."
    return [Chart("choice", "The cost against the number of microgrids", {"": view}, note)]


def hours_maps(topology: Topology, plan: Plan) -> list[Chart]:
    """On one scale of colour."""
    if not (records := plan.reliability.buses):
        return []
    at, buses = positions(topology), topology.indices(record.bus for record in records)
    states = {"today": [record.hours_before for record in records]}
    if plan.reliability.HasField("after"):
        states["with the plan"] = [record.hours_after for record in records]
    charts: list[Chart] = []
    for state, hours in states.items():
        marker = {
            "color": np.round(hours, 3).tolist(),
            "colorscale": _FEW_TO_MANY_HOURS,
            "cmin": 0,
            "cmax": max(states["today"]) or 1,
            "colorbar": {"title": {"text": "h"}, "thickness": 12},
            "size": 11 if len(buses) <= _MOST_LARGE_DOTS else 5,
            "line": {"color": INK, "width": 0.5 * (len(buses) <= _MOST_LARGE_DOTS)},
        }
        dots = {"marker": marker, "text": [text(record.bus) for record in records]}
        dots["hovertemplate"] = "Bus %{text}: %{marker.color:.3~g} h a year<extra></extra>"
        traces = [wires(topology, at, topology.closed, PALE, 2), points(at, buses) | dots]
        traces += [boundary_marks(topology, at, plan)] if state != "today" else []
        view = figure(traces, **map_axes(topology, at), showlegend=False)
        name, title = f"hours-{len(charts)}", f"Hours without power a year, {state}"
        charts.append(Chart(name, title, {"": view}, "", map_height_px(at)))
    return charts
