"""`gridcarve plan`: from a study file to its result files, here or on a server."""

import argparse
import gc
from pathlib import Path

from gridcarve.cli.runs import add_connection_flags, add_label_flag, connect, deliver
from gridcarve.cli.settings import number
from gridcarve.errors import InputError
from gridcarve.report import EXTRAS

_SWEEPS_BEFORE_A_FULL_ONE = 1000


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--until", choices=("clustering", "sizing"), help="stop after this stage")
    parser.add_argument(
        "--export",
        action="extend",
        nargs="+",
        choices=EXTRAS,
        default=[],
        help="also write an Excel workbook, the planned feeder for pandapower or OpenDSS, or GeoJSON",
    )
    add_connection_flags(parser)
    on_server = parser.add_argument_group("the run on a server")
    add_label_flag(on_server, "give it this label; may be repeated")
    on_server.add_argument(
        "--time-limit-seconds", type=number(float, 0.001), metavar="N", help="cancel it unless it ends within this time"
    )


def run(args: argparse.Namespace) -> int:
    from gridcarve import pipeline
    from gridcarve.cli.progress import shown
    from gridcarve.readers.study import load_study
    from gridcarve.report.output import check_request

    # The process is ours and short-lived, and one sweep of all that the compiler loads takes as long as sizing a year.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, _SWEEPS_BEFORE_A_FULL_ONE)
    credentials = args.token_file, args.server_ca, args.client_cert, args.client_key
    if not args.server and any((*credentials, args.insecure, args.label, args.time_limit_seconds)):
        raise InputError.at("--server", "is missing, though a server's flags are given. Add it, or drop them.")
    with shown("reading the study") as progress:
        study = load_study(args.study)
        check_request(study, args.out, args.export)
        if args.server:
            with connect(args) as client:
                plan = client.plan(
                    study,
                    until=args.until,
                    progress=progress,
                    labels=dict(args.label),
                    time_limit_seconds=args.time_limit_seconds,
                )
        else:
            plan = pipeline.plan(study, until=args.until, progress=progress)
    return deliver(study, plan, args)
