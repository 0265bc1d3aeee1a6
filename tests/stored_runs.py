"""Runs as each format stored them, which every later version must open. Never edit a file: a new format adds its own.

`python -m tests.stored_runs` writes the present format's: one finished run, and one that waits for allocation.
"""

import base64
import json
import tempfile
from pathlib import Path

from gridcarve.runtime import records
from gridcarve.runtime.streams import DATA, RUNS, TASKS
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION
from tests.stack import STAGES, Services, eventually, outcome, tiny_study

FIXTURES = Path(__file__).parent / "compatibility" / "runs"


async def restore(store, file):
    """Puts each message back under its subject, and gives the ids of the finished and the waiting run."""
    stored = json.loads(file.read_text())
    for subject, data in stored["messages"].items():
        await store.bus.js.publish(subject, base64.b64decode(data))
    return stored["finished"], stored["waiting"]


async def _messages(store, run_ids):
    def without_hosts(record):
        for part in record.run.stages:
            part.worker = part.worker and "host:1"

    for run_id in run_ids:
        await store.update(run_id, without_hosts)
    messages = {}
    for stream in (DATA, RUNS, TASKS):
        for subject in (await store.bus.js.stream_info(stream, subjects_filter=">")).state.subjects:
            messages[subject] = base64.b64encode((await store.bus.read(stream, subject))[0]).decode()
    return messages


def main():
    with tempfile.TemporaryDirectory() as folder, Services(Path(folder)) as services:
        gateway, *workers = [services.serve(name) for name in ("gateway", *STAGES)]
        client = services.connect(gateway.wait_ready())
        finished = outcome(client, client.submit(tiny_study(), request_id="finished")).id
        workers[-1].stop()
        waiting = client.submit(tiny_study(seed=1), request_id="waiting").id
        eventually(lambda: records.is_at(client.get(waiting), STAGE_ALLOCATION))
        eventually(lambda: services.with_store(lambda store: store.tasks.backlog("sizing")) == (0, 0))
        messages = services.with_store(lambda store: _messages(store, (finished, waiting)))
    with (FIXTURES / f"format-{records.FORMAT_VERSION}.json").open("x") as file:
        print(json.dumps({"finished": finished, "waiting": waiting, "messages": messages}, indent=1), file=file)


if __name__ == "__main__":
    main()
