"""What each release left here. `python -m tests.compatibility.releases` completes the folder of this one."""

import shutil
from pathlib import Path

from google.protobuf import descriptor_pb2, message_factory

import gridcarve
from gridcarve.report.plan_json import plan_json

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/study.yaml"))


def released_messages(version):
    """The classes that a client built from that release's protos has, by name."""
    files = descriptor_pb2.FileDescriptorSet.FromString((HERE / version / "protos.binpb").read_bytes()).file
    return {name.removeprefix("gridcarve.v1."): own for name, own in message_factory.GetMessages(files).items()}


def main():
    folder = HERE / gridcarve.__version__
    study = gridcarve.load_study(folder / "study.yaml")
    with (folder / "study.binpb").open("xb") as file:
        file.write(study.SerializeToString(deterministic=True))
    (folder / "plan.json").write_bytes(plan_json(gridcarve.plan(study)))
    shutil.copy(HERE.parents[1] / "protos/baseline.binpb", folder / "protos.binpb")


if __name__ == "__main__":
    main()
