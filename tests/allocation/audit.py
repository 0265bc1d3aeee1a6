"""Plans, checked on pandapower's network model by the reference audit."""

import json
import subprocess
import sys

from gridcarve.report.output import write_plan


def audit(shared, study, plan, directory, network, year, mode, bus_offset=0):
    """The audit's figures. Fails with its list of faults."""
    write_plan(study, plan, directory)
    command = [sys.executable, shared / "tools/audit_plan.py", directory, network, year, mode]
    result = subprocess.run([*command, f"--bus-offset={bus_offset}"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return json.loads(result.stdout)
