"""`make demo`: start the services on free ports, plan the example through gRPC into out/, and stop them."""

import re
import subprocess
import sys
import tempfile
from importlib.resources import files

GRIDCARVE = [sys.executable, "-m", "gridcarve"]
STUDY = files("gridcarve") / "example" / "study.yaml"


def main() -> int:
    print("Starting the services. The first start also compiles the solvers.", flush=True)
    with tempfile.TemporaryDirectory() as data, tempfile.TemporaryFile("w+") as log:
        up = [*GRIDCARVE, "up", "--data", data, "--port", "0", "--metrics-port", "0"]
        with subprocess.Popen(up, stdout=subprocess.PIPE, stderr=log, text=True) as services:
            try:
                assert services.stdout
                status = plan_through(services.stdout.readline())
            finally:
                services.terminate()
        if status:
            log.seek(0)
            print(f"The services' log:\n{log.read()}", file=sys.stderr)
    return status


def plan_through(ready_line: str) -> int:
    if not (gateway := re.search(r"grpc=(\S+)", ready_line)):
        return 1
    return subprocess.call([*GRIDCARVE, "plan", str(STUDY), "--out", "out", "--server", gateway[1]])


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
