"""`gridcarve runs`: a server's runs. Also the flags by which any command reaches a server."""

import argparse
import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridcarve.cli.progress import shown
from gridcarve.cli.settings import GATEWAY_PORT, number
from gridcarve.report import EXTRAS

if TYPE_CHECKING:
    from gridcarve.client import Client
    from gridcarve.v1.plan_pb2 import Plan
    from gridcarve.v1.service_pb2 import Run
    from gridcarve.v1.study_pb2 import Study

_STATES = ("queued", "running", "succeeded", "violated", "infeasible", "invalid", "failed", "cancelled")


def add_connection_flags(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    group = parser.add_argument_group("server")
    purpose = f"the gateway (default: {default})" if default else "use this gateway instead of computing here"
    group.add_argument("--server", metavar="HOST:PORT", default=default, help=purpose)
    for flag, purpose in (
        ("--token-file", "a file with its bearer token"),
        ("--server-ca", "use TLS, and trust this authority"),
        ("--client-cert", "a client certificate"),
        ("--client-key", "its private key"),
    ):
        group.add_argument(flag, type=Path, metavar="FILE", help=purpose)
    group.add_argument("--insecure", action="store_true", help="allow an address beyond loopback without TLS")


def add_label_flag(parser: Any, purpose: str) -> None:
    parser.add_argument("--label", action="append", type=_label, default=[], metavar="KEY=VALUE", help=purpose)


def _label(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"must be KEY=VALUE, not {text!r}")
    return key, value


def connect(args: argparse.Namespace) -> "Client":
    from gridcarve.client import Client
    from gridcarve.security import read_secret

    return Client(
        args.server,
        token=read_secret(args.token_file) if args.token_file else None,
        server_ca=args.server_ca,
        client_cert=args.client_cert,
        client_key=args.client_key,
        insecure=args.insecure,
    )


def deliver(study: "Study", plan: "Plan", args: argparse.Namespace) -> int:
    """Writes the results to --out, prints the summary, and gives the exit status."""
    from gridcarve.report.output import write_plan
    from gridcarve.report.summary import summary

    with shown("writing the results"):
        files = write_plan(study, plan, args.out, args.export)
    print(summary(plan))
    print(f"\nWritten to {args.out}: {', '.join(file.name for file in files)}")
    return 3 if plan.HasField("allocation") and not plan.allocation.holds else 0


def configure(parser: argparse.ArgumentParser) -> None:
    actions, parsers = parser.add_subparsers(metavar="ACTION", required=True), {}
    for action in (_list, _show, _watch, _fetch, _cancel, _delete):
        name = action.__name__.removeprefix("_")
        parsers[name] = actions.add_parser(name, help=action.__doc__, description=action.__doc__, allow_abbrev=False)
        parsers[name].set_defaults(action=action)
        add_connection_flags(parsers[name], f"127.0.0.1:{GATEWAY_PORT}")
        if action is not _list:
            parsers[name].add_argument("run_id", metavar="RUN", help="the run's id")
    for name in ("list", "show"):
        parsers[name].add_argument("--json", action="store_true", help="print JSON")
    parsers["list"].add_argument("--state", choices=_STATES, help="only runs in this state")
    parsers["list"].add_argument("--limit", type=number(int, 1), metavar="N", help="only the newest N")
    add_label_flag(parsers["list"], "only runs with this label; may be repeated")
    fetch = parsers["fetch"]
    fetch.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    fetch.add_argument("--export", action="extend", nargs="+", choices=EXTRAS, default=[], help="as for `plan`")


def run(args: argparse.Namespace) -> int:
    with connect(args) as client:
        return args.action(client, args)


def _list(client: "Client", args: argparse.Namespace) -> int:
    """List the runs, newest first."""
    from gridcarve.report.words import printable
    from gridcarve.v1.service_pb2 import RunState

    state = RunState.Value(f"RUN_STATE_{args.state or 'unspecified'}".upper())
    runs = itertools.islice(client.runs(state, labels=dict(args.label)), args.limit)
    if args.json:
        print(json.dumps([_as_json(run) for run in runs], indent=2))
        return 0
    row = "{:24}  {:20}  {:22}  {}".format
    lines = (row(run.id, _time(run.create_time), _state(run), printable(run.name)) for run in runs)
    print(row("RUN", "SUBMITTED", "STATE", "NAME"), *lines, sep="\n")
    return 0


def _show(client: "Client", args: argparse.Namespace) -> int:
    """Show a run and its stages."""
    from gridcarve.report.words import printable
    from gridcarve.runtime.records import stage_name

    run = client.get(args.run_id)
    if args.json:
        print(json.dumps(_as_json(run), indent=2))
        return 0
    rows = [("run", run.id), ("name", run.name), ("state", _state(run)), ("activity", run.activity)]
    rows += [("caller", run.caller), *(("label", f"{key}={value}") for key, value in sorted(run.labels.items()))]
    rows += [("submitted", _time(run.create_time)), ("deadline", _time(run.deadline)), ("ended", _time(run.end_time))]
    for part in run.stages:
        facts = (
            f"queued {_time(part.queue_time)}",
            part.worker and f"taken by {part.worker}",
            part.solve_seconds and f"done in {part.solve_seconds:.2f} s",
            part.failures and f"failures: {part.failures} (the last time, {part.last_failure})",
        )
        rows.append((stage_name(part.stage), ", ".join(str(fact) for fact in facts if fact)))
    rows += [("reason", line) for line in run.reason.splitlines()]
    print(*(f"{label:11} {printable(text)}" for label, text in rows if text), sep="\n")
    return 0


def _watch(client: "Client", args: argparse.Namespace) -> int:
    """Follow a run to its end, and exit as `plan` would."""
    from gridcarve.client import raise_for_outcome
    from gridcarve.report.words import printable
    from gridcarve.v1.service_pb2 import RUN_STATE_VIOLATED

    for run in client.watch(args.run_id):
        print(_state(run) + (f": {printable(run.activity)}" if run.activity else ""), flush=True)
    raise_for_outcome(run)
    return 3 if run.state == RUN_STATE_VIOLATED else 0


def _fetch(client: "Client", args: argparse.Namespace) -> int:
    """Write a run's result files, as `plan` does."""
    from gridcarve.report.output import check_request

    study = client.get_study(args.run_id)
    check_request(study, args.out, args.export)
    return deliver(study, client.get_plan(args.run_id), args)


def _cancel(client: "Client", args: argparse.Namespace) -> int:
    """Stop a run."""
    print(f"{args.run_id} {_state(client.cancel(args.run_id))}")
    return 0


def _delete(client: "Client", args: argparse.Namespace) -> int:
    """Stop a run, and remove all of its data."""
    client.delete(args.run_id)
    print(f"{args.run_id} deleted")
    return 0


def _state(run: "Run") -> str:
    from gridcarve.runtime.records import has_ended, stage_name, state_name

    return state_name(run.state) + ("" if has_ended(run) else f" ({stage_name(run.stages[-1].stage)})")


def _time(stamp: Any) -> str:
    return f"{stamp.ToDatetime():%Y-%m-%dT%H:%M:%SZ}" if stamp.seconds else ""


def _as_json(run: "Run") -> dict[str, Any]:
    from google.protobuf.json_format import MessageToDict

    return MessageToDict(run, preserving_proto_field_name=True, always_print_fields_with_no_presence=True)
