import subprocess
import sys

from gridcarve import pipeline
from tests.stack import tiny_study

_PROGRAM = """
import gc, sys
from numba.core.dispatcher import Dispatcher
from gridcarve import Plan, Study
from gridcarve.allocation.service import SERVICE

def compiled():
    kernels = [own for own in gc.get_objects() if issubclass(type(own), Dispatcher)]
    return {(own.__name__, types) for own in kernels for types in own.signatures}

SERVICE.warm_up()
ready = compiled()
study, plan = (kind.FromString(open(path, "rb").read()) for kind, path in zip((Study, Plan), sys.argv[1:]))
assert SERVICE.solve(study, plan, str, None).allocation.sites
assert ready and compiled() == ready, compiled() - ready
"""


def test_a_worker_that_is_ready_has_nothing_left_to_compile(tmp_path):
    study = tiny_study(mode="MODE_GRID", outage={"ride_through": "RIDE_THROUGH_ALONE"}, reliability={})
    (tmp_path / "study").write_bytes(study.SerializeToString())
    (tmp_path / "plan").write_bytes(pipeline.plan(study, until="sizing").SerializeToString())
    subprocess.run([sys.executable, "-c", _PROGRAM, tmp_path / "study", tmp_path / "plan"], check=True)
