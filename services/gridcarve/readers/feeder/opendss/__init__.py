"""OpenDSS scripts, read as a balanced equivalent and compared with OpenDSS's own unbalanced result."""

from pathlib import Path

from gridcarve.readers.feeder.draft import FeederFile
from gridcarve.readers.feeder.isolation import read_isolated

_LOSS_TOLERANCE = 0.05
_VOLTAGE_TOLERANCE_PU = 0.005


def read_opendss(path: Path) -> FeederFile:
    from gridcarve.network.snapshot import snapshot
    from gridcarve.network.topology import Topology

    read = read_isolated("opendss.circuit", path)
    theirs, ours = read.own_result, snapshot(Topology(read.feeder))
    assert theirs is not None
    unbalanced = (
        f"OpenDSS's unbalanced flow loses {theirs.loss_kw:.1f} kW, with its lowest phase at {theirs.v_min_pu:.4f} p.u."
    )
    if ours is None:
        read.warnings.append(f"The balanced equivalent's power flow does not converge. {unbalanced}")
        return read
    loss_kw = ours.loss_mw * 1e3
    v_min_pu = min(ours.v_pu[bus.id] for bus in read.feeder.buses if bus.id in ours.v_pu and not bus.internal)
    both = f"The balanced equivalent loses {loss_kw:.1f} kW, with its lowest bus at {v_min_pu:.4f} p.u.; {unbalanced}"
    loss_differs = abs(loss_kw - theirs.loss_kw) > _LOSS_TOLERANCE * theirs.loss_kw + 1e-3
    if loss_differs or abs(v_min_pu - theirs.v_min_pu) > _VOLTAGE_TOLERANCE_PU:
        read.warnings.append(f"{both} The two differ, so check the plan phase by phase in OpenDSS.")
    else:
        read.notes.append(both)
    return read
