"""One small feeder in every format that is written by hand, and ways to look at what was read."""

import pytest

from gridcarve.errors import InputError
from gridcarve.network.snapshot import snapshot
from gridcarve.network.topology import Topology
from gridcarve.readers.feeder import read_feeder

CASE = """function mpc = small
% Loads in kW and impedances in ohms, converted below.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 11 1 1.1 0.9;
    2 1 1200.5 400 0 0 1 1 0 11 1 1.1 0.9;
    3 1 800 300 0 0 1 1 0 11 1 1.1 0.9;
    4 1 450 90 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1.02 100 1 10 0];
mpc.branch = [
    1 2 0.5 0.4 0 0 0 0 0 0 1;
    2 3 1.25 0.75 0 0 0 0 0 0 1;
    2 4 0.9 0.6 0 0 0 0 0 0 1;
    3 4 2 2 0 0 0 0 0 0 0;
];
define_constants;
ohm = mpc.bus(1, BASE_KV)^2 / mpc.baseMVA;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohm;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""

BUSES = """bus,kv,load_kw,load_kvar,source_pu
1,11,0,0,1.02
2,11,1200.5,400,
3,11,800,300,
4,11,450,90,
"""

BRANCHES = """from_bus,to_bus,r_ohm,x_ohm,status
1,2,0.5,0.4,closed
2,3,1.25,0.75,closed
2,4,0.9,0.6,closed
3,4,2,2,open
"""

SCRIPT = """Clear
New Circuit.small bus1=1 basekv=11 pu=1.02 r1=0 x1=1e-6 r0=0 x0=1e-6
New Line.a 1 2 r1=0.5 x1=0.4 c1=0 c0=0
New Line.b 2 3 r1=1.25 x1=0.75 c1=0 c0=0
New Line.c 2 4 r1=0.9 x1=0.6 c1=0 c0=0
New Line.tie 3 4 r1=2 x1=2 c1=0 c0=0 enabled=no
New Load.two bus1=2 kv=11 kw=1200.5 kvar=400
New Load.three bus1=3 kv=11 kw=800 kvar=300
New Load.four bus1=4 kv=11 kw=450 kvar=90
Set VoltageBases=[11] tolerance=1e-9
CalcVoltageBases
"""

# pandapower's result for this feeder.
LOSS_KW, V_MIN_PU = 36.356991, 0.9971326


def write(folder, name, text, encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def flow(read):
    return snapshot(Topology(read.feeder))


def assert_is_the_sample(read):
    solved = flow(read)
    assert (solved.loss_mw * 1e3, min(solved.v_pu.values())) == pytest.approx((LOSS_KW, V_MIN_PU), rel=1e-6)
    assert [branch.open_at_to for branch in read.feeder.branches] == [False, False, False, True]


def refusal(path, reader=read_feeder):
    with pytest.raises(InputError) as raised:
        reader(path)
    return str(raised.value)


def warned(read, *words):
    return any(all(word in warning for word in words) for warning in read.warnings)
