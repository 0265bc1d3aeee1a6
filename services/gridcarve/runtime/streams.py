"""What lies where in JetStream. Subjects hold only fixed words, numbers and hexadecimal ids."""

from nats.js import JetStreamContext
from nats.js.api import ConsumerConfig, RePublish, RetentionPolicy, StorageType, StreamConfig
from nats.js.errors import APIError, NotFoundError

from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION, STAGE_CLUSTERING, STAGE_SIZING

STAGES = {STAGE_CLUSTERING: "clustering", STAGE_SIZING: "sizing", STAGE_ALLOCATION: "allocation"}
# Beside a stage's queue, one in which its runs ask idle workers to take some of their shards.
SHARDS = {STAGE_SIZING: "sizing_shards", STAGE_ALLOCATION: "allocation_shards"}

RUNS = "GRIDCARVE_RUNS"  # gridcarve.run.<key>: a StoredRun
DATA = "GRIDCARVE_DATA"  # gridcarve.data.<run>.<blob>.<piece>
TASKS = "GRIDCARVE_TASKS"  # gridcarve.task.<lane>.<run>: a Task
EVENTS = "GRIDCARVE_EVENTS"  # gridcarve.event: an Event

# A task whose worker has been silent for this long goes to another.
ACK_WAIT_SECONDS = 5.0
# An event that is reported again within this time counts once.
EVENT_MEMORY_SECONDS = 3600

_NOT_CLUSTERED_CODE = 10074
_QUEUE = RetentionPolicy.WORK_QUEUE
# No stream has a limit per subject. NATS leaves no mark on disk for what such a limit removes, so after a crash
# an old version of a deleted run would come back. A record's new version removes the old by a rollup.
_STREAMS = (
    StreamConfig(
        RUNS,
        subjects=["gridcarve.run.*"],
        allow_rollup_hdrs=True,
        republish=RePublish("gridcarve.run.*", "gridcarve.changed.{{wildcard(1)}}", headers_only=True),
    ),
    StreamConfig(DATA, subjects=["gridcarve.data.>"], allow_direct=True),
    StreamConfig(TASKS, subjects=["gridcarve.task.>"], retention=_QUEUE),
    StreamConfig(
        EVENTS, subjects=["gridcarve.event"], retention=_QUEUE, max_age=86400, duplicate_window=EVENT_MEMORY_SECONDS
    ),
)
METRICS = "metrics"


def task_consumer(lane: str) -> ConsumerConfig:
    subject = f"gridcarve.task.{lane}.*"
    return ConsumerConfig(durable_name=lane.replace(".", "-"), filter_subject=subject, ack_wait=ACK_WAIT_SECONDS)


async def declare(js: JetStreamContext, replicas: int | None) -> None:
    """Make whatever is missing. What exists is left as its operator has it."""
    for stream in _STREAMS:
        try:
            await js.stream_info(str(stream.name))
        except NotFoundError:
            await _add(js, stream, replicas)
    try:
        await js.consumer_info(EVENTS, METRICS)
    except NotFoundError:
        await js.add_consumer(
            EVENTS, ConsumerConfig(durable_name=METRICS, filter_subject="gridcarve.event", ack_wait=30)
        )


async def _add(js: JetStreamContext, stream: StreamConfig, replicas: int | None) -> None:
    """Unless told otherwise, with three copies on a cluster and one on a lone server."""
    try:
        await js.add_stream(stream, num_replicas=replicas or 3, storage=StorageType.FILE)
    except APIError as error:
        if replicas or error.err_code != _NOT_CLUSTERED_CODE:
            raise
        await _add(js, stream, 1)
