"""The feeder, coloured by microgrid, with its boundaries and sites (the paper's Figures 4 and 7)."""

import math
from itertools import cycle

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.model.kinds import KINDS
from gridcarve.network.topology import Topology
from gridcarve.report.findings import equipment
from gridcarve.report.page.chart import GREY, INK, Chart, Json, axis, figure, label, microgrid_colour, text
from gridcarve.report.page.positions import Positions, positions
from gridcarve.study.injections import owners
from gridcarve.v1.plan_pb2 import Plan

_MOST_LABELLED_BUSES = 75
_MOST_IN_LEGEND = 9
_MOST_NAMED = 30
_LEGEND = {"itemsizing": "constant"}
# Each resource has its own shape and its own side of the bus, so that none hides another. The angle turns the shape.
_SITE_MARKS = [
    ("circle", 135),
    ("triangle-down", 180),
    ("diamond", -135),
    ("hexagon", -10),
    ("star", -55),
    ("pentagon", 45),
    ("cross", 90),
]


def feeder_map(topology: Topology, plan: Plan) -> Chart:
    at, owner = positions(topology), owners(topology, plan.clustering)
    side, other_side = owner[topology.from_bus], owner[topology.to_bus]
    boundary = _is_boundary(topology, plan)
    inside = np.where(side == other_side, side, -1)
    roomy = len(owner) <= _MOST_LABELLED_BUSES
    traces: list[Json] = []
    if not topology.closed.all():
        shown = "legendonly" if at.is_tree else True
        traces.append(
            wires(topology, at, ~topology.closed, GREY, 1, "dot") | {"name": "Open branches", "visible": shown}
        )
    for position in np.union1d(owner, inside[topology.closed & ~boundary]).tolist():
        name = plan.clustering.microgrids[position].name if position >= 0 else "In no microgrid"
        own = topology.closed & ~boundary & (inside == position)
        traces += _microgrid(topology, at, own, np.flatnonzero(owner == position), position, name, roomy)
    traces += [wires(topology, at, boundary, INK, 1.2) | {"showlegend": False}, boundary_marks(topology, at, plan)]
    traces += _sources(topology, at) + _sites(topology, at, plan, roomy)
    names = [] if roomy and len(plan.clustering.microgrids) <= _MOST_IN_LEGEND else _names(plan, at, owner)
    return Chart(
        "feeder",
        "The feeder and its microgrids",
        {
            "": figure(
                [trace for trace in traces if len(trace["x"])],
                **map_axes(topology, at),
                annotations=names,
                legend=_LEGEND,
            )
        },
        "Drawn as a tree from the source, not to scale." if at.is_tree else "Drawn on the feeder's coordinates.",
        height_px=map_height_px(at),
    )


def map_height_px(at: Positions) -> int:
    rows = int(-at.y.min()) + 1 if at.is_tree else 100
    return min(600, 40 + 56 * rows)


def _is_boundary(topology: Topology, plan: Plan) -> Flags:
    side, other_side = owners(topology, plan.clustering)[[topology.from_bus, topology.to_bus]]
    return topology.closed & (side != other_side) & (side >= 0) & (other_side >= 0)


def _microgrid(
    topology: Topology, at: Positions, branches: Flags, buses: Ints, position: int, name: str, roomy: bool
) -> list[Json]:
    colour, ids = microgrid_colour(position), [text(topology.bus_ids[bus]) for bus in buses]
    group = {"name": label(name), "legendgroup": str(position)}
    lines = wires(topology, at, branches, colour, 2.5 if roomy else 1.2) | group | {"showlegend": False}
    dots = points(at, buses) | group | {"text": ids, "hovertemplate": "Bus %{text}"}
    dots |= {"marker": {"color": colour, "size": 9 if roomy else 5 if len(at.x) < 1000 else 2.5}}
    if roomy and max(map(len, ids), default=0) <= 6:
        dots |= {"mode": "markers+text", "textposition": "bottom left", "textfont": {"size": 11}}
    return [lines, dots | {"showlegend": position < _MOST_IN_LEGEND, "legendrank": position}]


def wires(topology: Topology, at: Positions, branches: Flags, colour: str, width: float, dash: str = "solid") -> Json:
    x, y = _routes(topology, at, branches)
    line = {"color": colour, "width": width, "dash": dash}
    return {"x": _rounded(x.ravel()), "y": _rounded(y.ravel()), "mode": "lines", "line": line, "hoverinfo": "skip"}


def _routes(topology: Topology, at: Positions, branches: Flags) -> tuple[Floats, Floats]:
    """For each branch its start, its corner, its end and a gap. Only a tree's own branches turn a corner."""
    a, b, parent = topology.from_bus[branches], topology.to_bus[branches], np.array(at.parent)
    a, b = np.where(parent[a] == b, (b, a), (a, b))
    corner_y = np.where(at.is_tree & (parent[b] == a), at.y[b], at.y[a])
    gap = np.full(len(a), np.nan)
    return np.column_stack([at.x[a], at.x[a], at.x[b], gap]), np.column_stack([at.y[a], corner_y, at.y[b], gap])


def boundary_marks(topology: Topology, at: Positions, plan: Plan) -> Json:
    boundary = _is_boundary(topology, plan)
    x, y = (route[:, 1:3].mean(axis=1) for route in _routes(topology, at, boundary))
    ends = [
        (branch.from_bus, branch.to_bus) for branch in map(topology.feeder.branches.__getitem__, boundary.nonzero()[0])
    ]
    return {
        "x": _rounded(x),
        "y": _rounded(y),
        "mode": "markers",
        "name": "Boundary",
        "marker": {"symbol": "square", "size": 9, "color": "white", "line": {"color": INK, "width": 2}},
        "text": [text(f"Between buses {a} and {b}") for a, b in ends],
        "hovertemplate": "%{text}",
    }


def _sources(topology: Topology, at: Positions) -> list[Json]:
    marker = {"symbol": "circle-open", "size": 15, "color": INK, "line": {"width": 2}}
    return [points(at, topology.sources) | {"name": "Substation", "marker": marker, "hoverinfo": "skip"}]


def _sites(topology: Topology, at: Positions, plan: Plan, roomy: bool) -> list[Json]:
    traces: list[Json] = []
    for kind, (symbol, angle) in zip(KINDS, cycle(_SITE_MARKS)):
        if sites := [site for site in plan.allocation.sites if getattr(site.capacity, kind.size_field) > 0]:
            marker = {"symbol": symbol, "angle": angle, "size": 13 if roomy else 11}
            marker |= {"color": kind.colour, "line": {"color": "white", "width": 1}}
            group = {"name": kind.title, "legendgroup": kind.size_field}
            details = [text(f"Bus {site.bus}: {equipment(site.capacity)}") for site in sites]
            traces += [
                points(at, topology.indices(site.bus for site in sites))
                | {"marker": marker | {"standoff": 18 if roomy else 12}, "showlegend": False, **group}
                | {"text": details, "hovertemplate": "%{text}<extra></extra>"},
                # The legend would draw the mark off-centre too, so it gets one of its own.
                {"x": [None], "y": [None], "mode": "markers", "marker": marker, **group},
            ]
    return traces


def _names(plan: Plan, at: Positions, owner: Ints) -> list[Json]:
    """Each microgrid's name, so that colour is not the only clue. It stands off its outermost bus, clear of sites."""
    across, up = ((values - np.nanmean(values)) / (np.nanstd(values) or 1) for values in (at.x, at.y))
    remoteness = np.nan_to_num(np.hypot(across, up), nan=-1)
    names = []
    for position, microgrid in enumerate(plan.clustering.microgrids[:_MOST_NAMED]):
        bus = np.where(owner == position, remoteness, -2).argmax()
        if remoteness[bus] >= 0:
            colour, outward = microgrid_colour(position), math.atan2(up[bus], across[bus])
            place = {"x": at.x[bus], "y": at.y[bus], "ax": 40 * math.cos(outward), "ay": -24 * math.sin(outward)}
            look = {"bgcolor": "white", "bordercolor": colour, "arrowcolor": GREY, "arrowhead": 0, "arrowwidth": 1}
            names.append({"text": label(microgrid.name), **place, **look})
    return names


def map_axes(topology: Topology, at: Positions) -> Json:
    hidden = {"visible": False}
    if at.is_tree:
        margin = 0.55 - at.y.min() / 25
        return {"xaxis": hidden, "yaxis": {**hidden, "range": [at.y.min() - margin, margin]}}
    if not topology.feeder.geographic:
        return {"xaxis": hidden, "yaxis": {**hidden, "scaleanchor": "x"}}
    stretch = 1 / math.cos(math.radians(np.nanmean(at.y)))
    return {
        "xaxis": axis("Longitude, degrees", zeroline=False),
        "yaxis": axis("Latitude, degrees", zeroline=False, scaleanchor="x", scaleratio=stretch),
    }


def points(at: Positions, buses: Ints) -> Json:
    return {"x": _rounded(at.x[buses]), "y": _rounded(at.y[buses]), "mode": "markers"}


def _rounded(values: Floats) -> list[float]:
    return values.round(6).tolist()
