"""`gridcarve pack`: a study and its files as one Study message, for callers in any language."""

import argparse
from pathlib import Path

from gridcarve.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="FILE",
        help="NAME.json for protobuf's JSON, or NAME.binpb for binary",
    )


def run(args: argparse.Namespace) -> int:
    from google.protobuf.json_format import MessageToJson

    from gridcarve.readers.study import load_study
    from gridcarve.report.words import printable
    from gridcarve.study.assumptions import new_plan

    study = load_study(args.study)
    sources = (args.study, *(args.study.parent / file.path for file in study.inputs))
    if any(args.out.resolve() == source.resolve() for source in sources):
        raise InputError.at("--out", f"{args.out} is one of the study's own files. Give another name.")
    if args.out.suffix.lower() == ".json":
        content = MessageToJson(study, preserving_proto_field_name=True, indent=None).encode() + b"\n"
    else:
        content = study.SerializeToString(deterministic=True)
    args.out.parent.mkdir(parents=True, exist_ok=True)
    args.out.write_bytes(content)
    for warning in new_plan(study).warnings:
        print(f"Warning: {printable(warning)}")
    print(f"Written to {args.out}: a gridcarve.v1.Study of {len(content):,} bytes")
    return 0
