"""`make demo`: start the services on free ports, plan the example through gRPC into out/, and stop them."""

import subprocess
import sys
import tempfile
from importlib.resources import files

GRIDCARVE = [sys.executable, "-m", "gridcarve"]
STUDY = files("gridcarve") / "example" / "study.yaml"


def main() -> int:
    print("Starting the services. The first start also compiles the solvers.", flush=True)
    with tempfile.TemporaryDirectory() as data:
        up = [*GRIDCARVE, "up", "--data", data, "--port", "0", "--metrics-port", "0"]
        with subprocess.Popen(up, stdout=subprocess.PIPE, text=True) as services:
            try:
                assert services.stdout
                if not (ready := services.stdout.readline()):
                    return services.wait() or 1
                addresses = dict(pair.split("=") for pair in ready.split()[1:])
                return subprocess.call([*GRIDCARVE, "plan", str(STUDY), "--out", "out", "--server", addresses["grpc"]])
            finally:
                services.terminate()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
