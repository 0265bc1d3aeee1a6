"""`gridcarve up` with the real stages, and the commands that use it."""

import asyncio
import json
import re
import signal
import stat
import subprocess
from contextlib import suppress
from pathlib import Path

import grpc
import nats
import pytest
from google.protobuf import json_format

from gridcarve import pipeline, read_plan
from gridcarve.cli.main import main
from gridcarve.client import Client, ServiceError
from gridcarve.report.output import write_plan
from gridcarve.runtime.embedded import find_server
from gridcarve.v1.service_pb2 import RUN_STATE_CANCELLED, RUN_STATE_SUCCEEDED, SubmitRunRequest
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED
from tests.compatibility.releases import RELEASES, released_messages
from tests.opendss import REGULATED, feeder_from
from tests.stack import (
    GRIDCARVE,
    Up,
    eventually,
    family,
    free_ports,
    http_get,
    outcome,
    process_state,
    tiny_study,
    untimed,
)
from tests.stored_runs import FIXTURES, restore


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("up with spaces é")
    server = folder / "nats-server"
    server.write_text(f'#!/bin/sh\n[ -e "$0.cramped" ] && ulimit -f 400\nexec "{find_server()}" "$@"\n')
    server.chmod(0o700)
    with Up(folder, "--sizing-workers=2", "--nats-server", server) as up:
        yield up


@pytest.fixture
def runs(up, capsys):
    def command(*words):
        status = main(["runs", *map(str, words), "--server", up.process.addresses["grpc"]])
        return status, "".join(capsys.readouterr())

    return command


@pytest.mark.parametrize("until", [None, "clustering", "sizing"])
def test_the_services_give_the_plan_of_a_local_run(up, until):
    study = tiny_study(steps=72, scenarios={"count": 3})
    assert untimed(up.client.plan(study, until=until)) == untimed(pipeline.plan(study, until=until))


@pytest.mark.parametrize("mode", [MODE_GRID, MODE_ISLANDED])
def test_a_feeder_with_phases_travels_whole(up, mode):
    study = tiny_study(steps=72, mode=mode)
    study.feeder.CopyFrom(feeder_from(REGULATED))
    plan = up.client.plan(study)
    assert plan.allocation.before.tap_operations > 0
    assert untimed(plan) == untimed(pipeline.plan(study))


def test_a_tariff_and_an_outage_travel_whole(up):
    grid = {"tariff": {"energy": [{"per_mwh": 90}], "demand": [{"per_mw_month": 30_000, "when": [{"from_hour": 16}]}]}}
    study = tiny_study(steps=72, mode=MODE_GRID, grid=grid, outage={"ride_through": "RIDE_THROUGH_ALONE", "hours": 4})
    plan = up.client.plan(study)
    assert (plan.outage.holds, plan.allocation.bill_before.demand > plan.allocation.bill.demand) == (True, True)
    assert untimed(plan) == untimed(pipeline.plan(study))


def test_the_first_study_of_the_api_manual_holds(up):
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")
    request = json_format.Parse(re.search(r"(?s)```json\n(.*?)```", manual)[1], SubmitRunRequest())
    allocation = up.client.plan(request.study).allocation
    assert allocation.holds and allocation.sites


@pytest.mark.slow
def test_two_sizing_workers_share_a_large_run_and_give_the_local_answer(up):
    study = tiny_study(steps=8760, mode=MODE_GRID, scenarios={"count": 120})
    assert untimed(up.client.plan(study, until="sizing")) == untimed(pipeline.plan(study, until="sizing"))
    eventually(lambda: "helping with shards" in up.process.log.read_text())


def test_runs_are_watched_shown_listed_fetched_and_deleted(up, runs, tmp_path):
    study = tiny_study("North\x1b[2J feeder")
    run_id = up.client.submit(study).id
    status, text = runs("watch", run_id)
    assert (status, text.splitlines()[-1]) == (0, "succeeded")
    assert "allocation  queued" in runs("show", run_id)[1]
    assert json.loads(runs("show", run_id, "--json")[1])["name"] == study.name
    assert runs("list", "--limit=1")[1].splitlines()[1].split()[2:] == ["succeeded", "North", "[2J", "feeder"]
    assert json.loads(runs("list", "--state=failed", "--json")[1]) == []

    assert runs("fetch", run_id, "--out", tmp_path / "fetched")[0] == 0
    for file in write_plan(study, up.client.get_plan(run_id), tmp_path / "written"):
        assert (tmp_path / "fetched" / file.name).read_bytes() == file.read_bytes()

    assert runs("cancel", run_id) == (0, f"{run_id} succeeded\n")
    assert runs("delete", run_id) == (0, f"{run_id} deleted\n")
    status, text = runs("delete", run_id)
    assert (status, text.endswith(f"there is no run {run_id}\n")) == (1, True)
    assert runs("show", "latest")[0] == 2


def test_bad_and_impossible_studies_exit_as_they_do_locally(up, runs, tmp_path):
    impossible = tiny_study(mode=MODE_ISLANDED, sizing={"limits": [{"max": {"pv_mw": 0, "wind_mw": 0}}]})
    bad = tiny_study(sizing={"limits": [{"microgrid": "nowhere", "max": {"pv_mw": 1}}]})
    for study, status in ((impossible, 3), (bad, 2)):
        with pytest.raises(Exception, match=r"\w") as local:
            pipeline.plan(study)
        run_id = up.client.submit(study).id
        assert runs("watch", run_id)[0] == status
        assert runs("fetch", run_id, "--out", tmp_path / "out") == (status, f"gridcarve: {local.value}\n")


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("*.json")), ids=lambda file: file.stem)
def test_runs_that_an_earlier_version_stored_open_and_go_on(up, runs, tmp_path, file):
    finished, waiting = up.with_store(lambda store: restore(store, file))
    plan = up.client.get_plan(finished)
    assert (plan.allocation.holds, len(plan.allocation.operations)) == (True, 1)
    assert runs("fetch", finished, "--out", tmp_path)[0] == 0
    assert up.client.submit(up.client.get_study(finished), request_id="finished").id == finished
    assert runs("watch", waiting)[0] == 0
    assert up.client.get_plan(waiting).allocation.holds


def test_a_client_built_from_the_first_releases_protos(up):
    messages = released_messages("1.0.0")
    study = messages["Study"].FromString((RELEASES[0] / "study.binpb").read_bytes())
    with grpc.insecure_channel(up.process.addresses["grpc"]) as channel:

        def call(method, **fields):
            request, response = messages[f"{method}Request"], messages[f"{method}Response"]
            name = f"/gridcarve.v1.PlanningService/{method}"
            return list(channel.unary_stream(name, request.SerializeToString, response.FromString)(request(**fields)))

        run_id = call("SubmitRun", study=study, request_id="from 1.0.0")[0].run.id
        assert call("WatchRun", run_id=run_id)[-1].run.state == RUN_STATE_SUCCEEDED
        assert call("ListRuns")[0].runs[0] == call("GetRun", run_id=run_id)[0].run
        whole = messages["Plan"].FromString(b"".join(piece.data for piece in call("DownloadPlan", run_id=run_id)))
        assert whole.allocation.holds and whole.allocation.operations
        then = read_plan(RELEASES[0] / "plan.json").sizing.annual_cost
        assert call("GetPlan", run_id=run_id)[0].plan.sizing.annual_cost == pytest.approx(then, rel=1e-4)
        assert messages["Study"].FromString(call("DownloadStudy", run_id=run_id)[0].data) == study
        assert call("CancelRun", run_id=run_id)[0].run.state == RUN_STATE_SUCCEEDED
        assert call("DeleteRun", run_id=run_id)


def test_years_need_no_names(up, tmp_path):
    study = tiny_study()
    study.years.append(tiny_study(seed=1).years[0])
    for year in study.years:
        year.ClearField("name")
    study.test_years.extend(study.years)
    plan = up.client.plan(study)
    assert [operation.year for operation in plan.allocation.operations] == ["year 1", "year 2"]
    assert [year.name for year in plan.test_years] == ["test year 1", "test year 2"]
    write_plan(study, plan, tmp_path, ["excel", "pandapower"])
    assert "year 2" in (tmp_path / "report.html").read_text("utf-8")


def test_labels_and_a_time_limit_from_the_command_line(up, runs, tmp_path, capsys):
    words = ["plan", str(RELEASES[0] / "study.yaml"), f"--out={tmp_path}", f"--server={up.process.addresses['grpc']}"]
    assert main([*words, "--label=job=a=b", "--time-limit-seconds=0.001"]) == 1
    assert "its deadline passed" in capsys.readouterr().err
    (run,) = json.loads(runs("list", "--json", "--label", "job=a=b")[1])
    assert "job=a=b" in runs("show", run["id"])[1]


def test_an_interrupted_plan_cancels_its_run(up):
    def interrupt(_activity):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        up.client.plan(tiny_study(steps=8760, scenarios={"count": 5000}), progress=interrupt)
    assert next(up.client.runs()).state == RUN_STATE_CANCELLED


def test_every_service_says_that_it_is_ready_and_logs_json(up):
    addresses = [process["http"] for name, process in up.description()["processes"].items() if name != "nats"]
    assert [http_get(f"http://{address}/readyz")[0] for address in addresses] == [200] * 5
    assert all(address.startswith("127.0.0.1:") for address in (*addresses, *up.process.addresses.values()))
    run = outcome(up.client, up.client.submit(tiny_study()))
    entries = [json.loads(line) for line in up.process.log.read_text().splitlines()]
    assert {entry["service"] for entry in entries if entry.get("run_id") == run.id} == {
        "gateway",
        "clustering",
        "sizing",
        "allocation",
    }


def test_nats_needs_a_token_that_only_its_owner_can_see(up):
    token = (up.data / "nats.token").read_text()
    modes = set()
    for file in up.data.rglob("*"):
        with suppress(FileNotFoundError):  # NATS removes files of its store as it runs
            if file.is_file() and token.encode() in file.read_bytes():
                modes.add(stat.S_IMODE(file.stat().st_mode))
    assert modes == {0o600}
    assert token not in up.process.log.read_text() + "".join(family(up.process.popen.pid).values())
    with pytest.raises(nats.errors.Error, match="Authorization"):
        asyncio.run(nats.connect(up.description()["nats"], allow_reconnect=False))


def test_a_folder_or_port_in_use_is_refused(up, tmp_path):
    second = subprocess.run([*GRIDCARVE, "up", "--data", up.data], capture_output=True, text=True)
    assert (second.returncode, "another `gridcarve up` uses it" in second.stderr) == (2, True)
    port = up.process.addresses["grpc"].rpartition(":")[2]
    second = subprocess.run(
        [*GRIDCARVE, "up", "--data", tmp_path, "--port", port, "--metrics-port=0"], capture_output=True, text=True
    )
    assert (second.returncode, f"cannot listen on 127.0.0.1:{port}" in second.stderr) == (1, True)
    assert "Traceback" not in second.stderr


@pytest.mark.slow
def test_writes_that_fail_on_disk_lose_no_old_run_and_service_resumes(up):
    old = outcome(up.client, up.client.submit(tiny_study()))
    plan = up.client.get_plan(old.id)
    (up.folder / "nats-server.cramped").touch()
    up.kill("nats")
    (up.folder / "nats-server.cramped").unlink()
    nats_pid = up.pids()["nats"]
    up.client.get(old.id)
    with Client(up.process.addresses["grpc"], retry_seconds=0) as impatient, pytest.raises(ServiceError):
        impatient.submit(tiny_study(steps=30_000))
    eventually(lambda: up.pids()["nats"] != nats_pid)
    assert up.client.get_plan(old.id) == plan
    assert untimed(up.client.plan(tiny_study())) == untimed(plan)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 0)])
@pytest.mark.slow
def test_no_child_outlives_it_and_it_finds_its_runs_again(up, number, status):
    run = up.client.submit(tiny_study())
    children = family(up.process.popen.pid)
    assert len(children) > 10
    assert up.process.stop(number) == status
    eventually(lambda: not any(map(process_state, children)))
    up.process.start()
    up.client = up.connect(up.process.wait_ready())
    assert up.client.get_plan(outcome(up.client, run).id).allocation.holds


def test_a_server_that_is_not_there_gets_one_message(capsys):
    assert main(["runs", "list", "--server", f"127.0.0.1:{free_ports(1)[0]}"]) == 1
    assert "no gateway answers" in capsys.readouterr().err
    assert main(["runs", "list", "--server", "localhost"]) == 2


def test_settings_come_from_the_environment_too(monkeypatch, capsys):
    monkeypatch.setenv("GRIDCARVE_PORT", "70000")
    assert main(["serve", "gateway"]) == 2
    assert "GRIDCARVE_PORT: must be a whole number from 0 to 65535" in capsys.readouterr().err
