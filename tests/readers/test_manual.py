"""The manual's pages on studies, the schema and the example are true to the code."""

import json
import re
import runpy
import shlex
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

from gridcarve.cli.main import main
from gridcarve.readers.feeder import read_feeder
from gridcarve.readers.keys import take
from gridcarve.readers.study_file import StudyFile
from gridcarve.study.keys import with_defaults
from gridcarve.v1.study_pb2 import Study
from tests.readers.files import EXAMPLE

ROOT = Path(__file__).resolve().parents[2]
SCHEMA = json.loads((EXAMPLE / "study.schema.json").read_text())


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"))


def test_the_tables_and_the_schema_are_current():
    script = runpy.run_path(str(ROOT / "docs/make_keys.py"))
    assert script["MANUAL"].read_text("utf-8") == script["manual"](), "run docs/make_keys.py"
    assert script["SCHEMA"].read_text("utf-8") == script["schema"](), "run docs/make_keys.py"


def test_each_default_in_the_manual_is_the_one_that_a_study_gets():
    section = (ROOT / "docs/study.md").read_text("utf-8").partition("### The study")[2].partition("###")[0]
    defaults = re.findall(r"(?m)^\| `([\w.]+)` \|[^|]*\| `(.+?)` \|", section)
    file = StudyFile(Path("manual"))
    for key, value in defaults:
        file.override(key, value)
    file.check()
    assert take(file.keys, Study()) == with_defaults(
        Study(generator={}, reliability={}, grid={"tariff": {"ratchet": {}}})
    )


def test_the_schema_takes_the_manuals_study_and_the_example():
    jsonschema.Draft7Validator.check_schema(SCHEMA)
    for text in (blocks("study.md")[0][1], (EXAMPLE / "study.yaml").read_text()):
        jsonschema.validate(yaml.safe_load(text), SCHEMA)
        file = StudyFile(Path("manual"))
        file.parse(text)
        file.check()


@pytest.mark.parametrize(
    "keys",
    ["batery: {}", "mode: off-grid", "battery: {soc_min: 20}", "years: [{load: {unit: kVA}}]", "feeder: {open: [[1]]}"],
)
def test_the_schema_refuses(keys):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"feeder": "a.m", "years": ["a.csv"]} | yaml.safe_load(keys), SCHEMA)


@pytest.mark.slow
def test_the_commands_for_planning_your_own_feeder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in blocks("planning.md"):
        if language == "yaml":
            with Path("mine/study.yaml").open("a") as study:
                study.write(text)
        for command in text.splitlines() if language == "sh" else ():
            assert main(shlex.split(command)[1:]) == 0, command
    assert json.loads(Path("out/plan.json").read_text())["allocation"]["holds"]
    assert Path("clusters/report.html").exists()
    assert list(Path("prices").glob("*.html"))


def test_the_examples_year_is_what_its_script_builds():
    built = runpy.run_path(str(ROOT / "examples/make_year.py"))["build"]()
    np.testing.assert_allclose(pd.read_csv(EXAMPLE / "year.csv", index_col=0), built, atol=1e-4)


def test_the_examples_feeder_is_the_one_that_pandapower_has():
    from pandapower.networks import case33bw

    net, ours = case33bw(), read_feeder(EXAMPLE).feeder
    loads = [(bus.load_mw, bus.load_mvar) for bus in ours.buses[1:]]
    np.testing.assert_allclose(loads, net.load[["p_mw", "q_mvar"]])
    ohms = 12.66**2 / ours.base_mva
    lines = [(*sorted((int(b.from_bus), int(b.to_bus))), b.r_pu * ohms, b.x_pu * ohms) for b in ours.branches]
    ends = np.sort(net.line[["from_bus", "to_bus"]], axis=1) + 1
    np.testing.assert_allclose(lines, np.column_stack([ends, net.line[["r_ohm_per_km", "x_ohm_per_km"]]]))
