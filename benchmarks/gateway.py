"""A gateway that is sent several large studies at once. It needs Linux and 6 GB of memory."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from benchmarks.command import heading, row
from gridcarve.v1.service_pb2 import SubmitRunRequest
from tests.stack import Puppets, large_study, memory_mb, tiny_study

STUDY_MB = 200


def under_load(request: bytes, count: int) -> tuple[float, float, float]:
    """The peak of memory in MB, and the seconds of the slowest GetRun and small SubmitRun meanwhile."""
    with tempfile.TemporaryDirectory() as folder, Puppets(Path(folder), stages=()) as stack:
        small = tiny_study()
        run, samples = stack.client.submit(small), []

        def submit() -> None:
            with grpc.insecure_channel(stack.gateway.addresses["grpc"]) as channel:
                channel.unary_unary("/gridcarve.v1.PlanningService/SubmitRun")(request)

        with ThreadPoolExecutor(count) as pool:
            calls = [pool.submit(submit) for _ in range(count)]
            while not all(call.done() for call in calls):
                started = time.monotonic()
                stack.client.get(run.id)
                got = time.monotonic()
                stack.client.submit(small)
                submitted = time.monotonic()
                samples.append((memory_mb(stack.gateway.popen.pid, "VmRSS"), got - started, submitted - got))
                time.sleep(0.1)
            for call in calls:
                call.result()
    peak_mb, get_seconds, submit_seconds = map(max, zip(*samples, strict=True))
    return peak_mb, get_seconds, submit_seconds


def main() -> None:
    request = SubmitRunRequest(study=large_study(STUDY_MB)).SerializeToString()
    heading(f"Studies of {STUDY_MB} MiB at once", "Gateway's memory", "Slowest `GetRun`", "Slowest small `SubmitRun`")
    for count in (1, 5, 10):
        peak_mb, get_seconds, submit_seconds = under_load(request, count)
        row(str(count), f"{peak_mb:.0f} MB", f"{get_seconds:.2f} s", f"{submit_seconds:.2f} s")


if __name__ == "__main__":
    main()
