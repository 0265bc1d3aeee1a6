"""Replays of one or several islands, as the messages that describe the whole network."""

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.replay import Replay
from gridcarve.arrays import fill
from gridcarve.v1.allocation_pb2 import NetworkSummary
from gridcarve.v1.operation_pb2 import NetworkTrace


def network_summary(conditions: Conditions, replays: list[Replay]) -> NetworkSummary:
    topology = conditions.topology
    summary = NetworkSummary(
        loss_mwh=sum(replay.loss_mw.sum(axis=0) @ conditions.yearly_hours for replay in replays),
        v_min_pu=min(replay.step_v_pu[0].min() for replay in replays),
        v_max_pu=max(replay.step_v_pu[2].max() for replay in replays),
        loading=max(replay.step_loading.max() for replay in replays),
    )
    buses = {r.circuit.buses[node]: r.bus_v_pu[:, node] for r in replays for node in r.real}
    for bus, (low, mean, high) in sorted(buses.items()):
        summary.buses.add(bus=topology.bus_ids[bus], v_min_pu=low, v_mean_pu=mean, v_max_pu=high)
    branches = {
        branch: (r.peak_mva[at], r.peak_mva[at] / r.circuit.rating_mva[at], r.branch_loss_mwh[at])
        for r in replays
        for at, branch in enumerate(r.circuit.branches)
    }
    for branch, (peak_mva, loading, loss_mwh) in sorted(branches.items()):
        name, rated = topology.feeder.branches[branch].id, topology.feeder.branches[branch].rating_mva > 0
        summary.branches.add(branch=name, peak_mva=peak_mva, loading=loading if rated else None, loss_mwh=loss_mwh)
    return summary


def network_trace(replays: list[Replay], year: slice) -> NetworkTrace:
    low, mean, high = np.stack([replay.step_v_pu[:, year] for replay in replays], axis=1)
    trace = NetworkTrace()
    fill(
        trace,
        v_min_pu=low.min(axis=0),
        v_mean_pu=np.average(mean, axis=0, weights=[len(replay.real) for replay in replays]),
        v_max_pu=high.max(axis=0),
        loss_mw=np.sum([replay.loss_mw[:, year].sum(axis=0) for replay in replays], axis=0),
        loading=np.max([replay.step_loading[year] for replay in replays], axis=0),
    )
    return trace
