"""Outside answers."""

import numpy as np
from power_grid_model import PowerGridModel, initialize_array


def _table(dataset, component, shape, **columns):
    table = initialize_array(dataset, component, shape)
    for name, values in columns.items():
        table[name] = values
    return table


def power_grid_model_voltages(feeder, levels, method="newton_raphson"):
    """Buses by steps, for a feeder of plain lines on 1 MVA, fed at its first bus, with all loads times `levels`."""
    index, count, lines = {bus.id: i for i, bus in enumerate(feeder.buses)}, len(feeder.buses), feeder.branches
    load_va = 1e6 * np.array([complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
    nodes, line_ids = np.arange(count), 2 * count + 1 + np.arange(len(lines))
    # At 1 kV and 1 MVA an ohm is a p.u.
    ends = {"from_node": [index[b.from_bus] for b in lines], "to_node": [index[b.to_bus] for b in lines]}
    ohms = {"r1": [b.r_pu for b in lines], "x1": [b.x_pu for b in lines], "c1": 0, "tan1": 0}
    model = PowerGridModel(
        {
            "node": _table("input", "node", count, id=nodes, u_rated=1e3),
            "sym_load": _table("input", "sym_load", count, id=count + nodes, node=nodes, status=1, type=0),
            "source": _table("input", "source", 1, id=2 * count, node=0, status=1, u_ref=1, sk=1e20),
            "line": _table("input", "line", len(lines), id=line_ids, from_status=1, to_status=1, **ends, **ohms),
        }
    )
    voltages = []
    for block in np.array_split(levels, 1 + len(levels) * count // 2**21):
        power = np.outer(block, load_va)
        update = {"sym_load": {"p_specified": power.real.copy(), "q_specified": power.imag.copy()}}
        result = model.calculate_power_flow(
            update_data=update, calculation_method=method, output_component_types={"node": ["u_pu"]}
        )
        voltages.append(result["node"]["u_pu"].T)
    return np.hstack(voltages)
