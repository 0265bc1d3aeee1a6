"""Damaged files must end in a feeder or in an InputError. Set FUZZ_ROUNDS for a longer search."""

import json
import os
import random
import re
from contextlib import suppress

import pandapower as pp
import pytest
from pandapower import networks

from gridcarve.errors import InputError
from gridcarve.readers.feeder import is_feeder, read_feeder
from gridcarve.readers.feeder.opendss import script
from tests.readers.feeder.samples import BRANCHES, BUSES, CASE, SCRIPT, write

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 200))
PIECES = [
    *"()[]{}'\";:,=+-*/^.~!%#@\\ \t\n",
    *(
        "",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "1e999",
        "NaN",
        "Inf",
        "9" * 400,
        "...",
        "end",
        "[]",
        "''",
        "total",
        "é",
        "٣",
        "²",
    ),
]
CELLS = [
    None,
    True,
    0,
    -1,
    1e-320,
    1e14,
    -1e14,
    1e308,
    float("inf"),
    10**400,
    "",
    "x",
    "\ud800",
    "b",
    "hv",
    [],
    {},
    [[1]],
]


def damaged(text, rng):
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces))
        pieces[at : at + rng.choice([0, 1, 1, 1, 5])] = [rng.choice(rng.choice([PIECES, pieces]))]
    return "".join(pieces)


def survives(path):
    with suppress(InputError):
        is_feeder(path)
        feeder = read_feeder(path).feeder
        buses = {bus.id for bus in feeder.buses}
        assert feeder.sources
        assert all({branch.from_bus, branch.to_bus} <= buses for branch in feeder.branches)
        assert not re.search(r": -?(nan|inf)$", str(feeder), re.MULTILINE)
        return True
    return False


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text"), [("case.m", CASE), ("both.csv", BUSES + BRANCHES)], ids=["MATPOWER", "tables"]
)
def test_damaged_text(tmp_path, name, text):
    outcomes = {survives(write(tmp_path, name, damaged(text, random.Random(seed)))) for seed in range(ROUNDS)}
    assert outcomes == {True, False}


@pytest.mark.slow
def test_damaged_pandapower_cells(tmp_path):
    document = json.loads(pp.to_json(networks.example_multivoltage()))["_object"]
    frames = {name: json.loads(value["_object"]) for name, value in document.items() if "DataFrame" in str(value)[:80]}
    frames = {name: frame for name, frame in frames.items() if frame["data"]}
    outcomes = set()
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        frame = rng.choice(list(frames.values()))
        cells = rng.choice([*frame["data"][:6], frame["index"], frame["columns"]])
        at = rng.randrange(len(cells))
        kept, cells[at] = cells[at], rng.choice(CELLS)
        outcomes.add(survives(write(tmp_path, "net.json", json.dumps(frames))))
        cells[at] = kept
    assert outcomes == {True, False}


def test_words_passed_on_to_opendss_are_the_words_that_it_sees():
    from opendssdirect import dss

    for seed in range(ROUNDS):
        for line in damaged(SCRIPT, random.Random(seed)).split("\n"):
            words = [word for word in script.words(line) if word.text and "@" not in word.value]
            dss.Parser.CmdString(" ".join(f"n{i}={word.value}" for i, word in enumerate(words)) + " last=1")
            seen = [(dss.Parser.NextParam(), dss.Parser.StrValue().strip()) for _ in range(len(words) + 1)]
            assert seen == [*((f"n{i}", word.text) for i, word in enumerate(words)), ("last", "1")]
