"""A kernel's cache follows all that is compiled into it."""

import subprocess
import sys

import pytest

CALLER = """
from gridcarve.compiled import kernel
from constants import GAIN
import physics

@kernel
def total(x):
    return GAIN * physics.loss(x)

print(total(3.0), sum(total.stats.cache_hits.values()))
"""
PHYSICS = """
from gridcarve.compiled import kernel

@kernel
def loss(x):
    return x**{power}
"""


@pytest.mark.slow
def test_a_change_in_another_file_compiles_afresh(tmp_path):
    def run(power, gain):
        (tmp_path / "physics.py").write_text(PHYSICS.format(power=power))
        (tmp_path / "constants.py").write_text(f"GAIN = {gain}")
        return subprocess.check_output([sys.executable, "-B", tmp_path / "caller.py"], text=True).split()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run(power=2, gain=1) == ["9.0", "0"]
    assert run(power=2, gain=1) == ["9.0", "1"]
    assert run(power=3, gain=1) == ["27.0", "0"]
    assert run(power=3, gain=2) == ["54.0", "0"]
