"""The planned feeder as GeoJSON (RFC 7946): a point for each bus and a line for each branch."""

from typing import Any

import orjson

from gridcarve.network.topology import Topology
from gridcarve.report.words import SIZES
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def geojson(study: Study, plan: Plan) -> bytes:
    """A bus without coordinates, or a branch to one, is kept, with no geometry."""
    topology, allocation = Topology(study.feeder), plan.allocation
    feeder = topology.feeder
    at = {bus.id: [bus.x, bus.y] for bus in feeder.buses if bus.HasField("x") and bus.HasField("y")}
    owner = {bus: microgrid.name for microgrid in plan.clustering.microgrids for bus in microgrid.buses}
    boundaries = {branch for microgrid in plan.clustering.microgrids for branch in microgrid.boundary_branches}
    sites = {site.bus: site.capacity for site in allocation.sites}
    voltages = {bus.bus: bus for bus in allocation.after.buses}
    flows = {branch.branch: branch for branch in allocation.after.branches}
    features = [
        _feature(
            "Point",
            at.get(bus.id),
            {"kind": "bus", "id": bus.id, "microgrid": owner.get(bus.id), "load_mw": bus.load_mw}
            | _fields(sites.get(bus.id, Capacity()), *SIZES)
            | _fields(voltages.get(bus.id), "v_min_pu", "v_max_pu"),
        )
        for bus in feeder.buses
    ]
    for branch, closed in zip(feeder.branches, topology.closed.tolist(), strict=True):
        a, b = branch.from_bus, branch.to_bus
        features.append(
            _feature(
                "LineString",
                [at[a], at[b]] if a in at and b in at else None,
                {"kind": "branch", "id": branch.id, "microgrid": owner.get(a) if owner.get(a) == owner.get(b) else None}
                | {"from_bus": a, "to_bus": b, "closed": closed, "boundary": branch.id in boundaries}
                | _fields(flows.get(branch.id), "peak_mva", "loading", "loss_mwh"),
            )
        )
    return orjson.dumps({"type": "FeatureCollection", "features": features}, option=orjson.OPT_APPEND_NEWLINE)


def _feature(shape: str, coordinates: list[Any] | None, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": shape, "coordinates": coordinates} if coordinates else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _fields(message: object | None, *names: str) -> dict[str, float | None]:
    return {name: None if message is None else getattr(message, name) for name in names}
