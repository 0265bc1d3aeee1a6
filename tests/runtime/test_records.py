import copy
import random
from functools import partial

import pytest

from gridcarve.errors import Fault
from gridcarve.runtime import records
from gridcarve.v1 import service_pb2 as api
from gridcarve.v1.plan_pb2 import STAGE_ALLOCATION
from gridcarve.v1.service_pb2 import SubmitRunRequest
from gridcarve.v1.tasks_pb2 import Blob


def new_record(name=""):
    return records.new_record(records.new_id(""), SubmitRunRequest(until=STAGE_ALLOCATION), Blob(), name)


@pytest.mark.parametrize("seed", range(30))
def test_a_change_made_twice_is_made_once(seed):
    rng, record = random.Random(seed), new_record()
    while not records.has_ended(record.run):
        attempt = rng.choice("abc")
        change = rng.choice(
            [
                partial(records.begin, attempt=attempt, worker="host:1"),
                partial(records.show, attempt=attempt, activity=str(rng.random())),
                partial(records.hand_back, attempt=attempt),
                partial(records.fail, attempt=attempt, cause="it broke"),
            ]
        )
        change(record)
        once = copy.deepcopy(record)
        change(record)
        assert record == once
    assert (record.run.state, record.run.stages[0].failures) == (api.RUN_STATE_FAILED, records.MAX_ATTEMPTS)


def test_a_record_fits_a_nats_message_whatever_its_text():
    text = "\N{HIGH VOLTAGE SIGN}\N{ELECTRIC PLUG}" * 100_000
    record = new_record(text)
    records.end(record, api.RUN_STATE_INVALID, text, [Fault(text, text)] * 1000)
    assert record.ByteSize() < 1_000_000
