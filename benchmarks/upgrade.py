"""An upgrade from 1.0.0, with that release's own processes: `python -m benchmarks.upgrade`. It needs git's history."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import grpc
import pytest

from gridcarve import ServiceError, __version__, write_plan
from gridcarve.v1.service_pb2 import RUN_STATE_QUEUED, RUN_STATE_SUCCEEDED
from tests.stack import ROOT, STAGES, Process, Services, eventually, outcome, tiny_study

FIRST_RELEASE = "05ced57"
_OLD_CLIENT = "import sys, gridcarve as g; g.Client(sys.argv[1]).plan(g.load_study(sys.argv[2]))"


def upgrade(services: Services, old_source: Path) -> None:
    old_python = ["env", f"PYTHONPATH={old_source}", sys.executable, "-P"]

    def serve_old(name: str) -> Process:
        flags = f"--nats-url={services.url}", "--port=0", "--metrics-port=0"
        return services.start(name, *old_python, "-m", "gridcarve", "serve", name, *flags).wait_ready()

    at_old_gateway = services.connect(serve_old("gateway"))
    old_workers = {stage: serve_old(stage) for stage in STAGES}
    plain, with_new_key = tiny_study(), tiny_study(pv={"unit_mw": 0.25})
    finished = outcome(at_old_gateway, at_old_gateway.submit(plain))
    assert at_old_gateway.get_plan(finished.id).gridcarve_version == "1.0.0"
    for call in (lambda: at_old_gateway.submit(with_new_key), lambda: at_old_gateway.submit(plain, labels={"a": "b"})):
        with pytest.raises(ServiceError, match="too old") as raised:
            call()
        assert raised.value.code == grpc.StatusCode.UNIMPLEMENTED
    print("A gateway of 1.0.0 plans this client's plain study, and new keys and labels are refused.")

    queued = []
    for position, stage in reversed(list(enumerate(STAGES, 1))):
        old_workers[stage].stop()
        queued.append(run := at_old_gateway.submit(plain))
        eventually(lambda run=run, position=position: len(at_old_gateway.get(run.id).stages) == position)
    gateway = services.serve("gateway").wait_ready()
    client = services.connect(gateway)
    write_plan(plain, client.get_plan(finished.id), services.folder / "out")
    new_workers = [services.serve(stage) for stage in STAGES]
    assert all(outcome(client, run).state == RUN_STATE_SUCCEEDED for run in queued)
    print("Its finished run opens, and those that it left queued at each stage carry on.")

    for worker in new_workers:
        worker.wait_ready().stop()
    for worker in old_workers.values():
        worker.start()
        worker.wait_ready()
    runs = [client.submit(with_new_key) for _ in range(10)]
    time.sleep(5)
    assert {client.get(run.id).state for run in runs} == {RUN_STATE_QUEUED}
    for worker in new_workers:
        worker.start()
    workers = {int(part.worker.rpartition(":")[2]) for run in runs for part in outcome(client, run).stages}
    assert workers == {worker.popen.pid for worker in new_workers}
    assert client.get_plan(runs[0].id).gridcarve_version == __version__
    print("Its workers, left in the pool, take no new run.")

    study_file = ROOT / "tests/compatibility/1.0.0/study.yaml"
    subprocess.run([*old_python, "-c", _OLD_CLIENT, gateway.addresses["grpc"], study_file], check=True)
    print("Its client plans through this gateway.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Services(Path(folder)) as services:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE, "services"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        upgrade(services, Path(folder, "services"))


if __name__ == "__main__":
    main()
