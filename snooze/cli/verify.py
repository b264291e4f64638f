"""snooze verify."""

import argparse
import os
from pathlib import Path

from snooze.cli.common import number
from snooze.errors import SnoozeError
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.system.console import printable, say

_LINES_OF_OUTPUT = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("entry", metavar="entry.zip", type=Path)
    parser.add_argument(
        "records",
        metavar="RECORD",
        nargs="+",
        type=Path,
        help="WFDB, EDF or BDF records, folders that hold them, or a RECORDS file that lists them",
    )
    limit = number(float, 0.001)
    parser.add_argument(
        "--time-limit",
        metavar="SECONDS",
        type=limit,
        default=12_600,
        help="the time allowed for each record (default: 3.5 h)",
    )
    parser.add_argument(
        "--setup-time-limit",
        metavar="SECONDS",
        type=limit,
        default=1800,
        help="the time allowed for setup.sh (default: 30 min)",
    )
    parser.add_argument(
        "--memory-limit", metavar="MB", type=limit, default=8000, help="the memory allowed (default: 8000)"
    )
    parser.add_argument("--setup-network", action="store_true", help="let setup.sh use the network")


def run(options: argparse.Namespace) -> int:
    if not hasattr(os, "killpg"):
        raise SnoozeError("an entry is made of shell scripts, so it can be verified only on Linux or macOS")
    from snooze.submission.sandbox import without_network
    from snooze.submission.verify import Limits, verify_entry

    records = [open_record(record) for record in find_records(options.records)]
    limits = Limits(
        options.time_limit,
        options.setup_time_limit,
        options.memory_limit,
        without_network(),
        options.setup_network,
    )
    say(f"this runs the code in {options.entry} with your permissions; verify only entries that you trust")
    if limits.isolation:
        say("the network is cut off" + (" (except for setup.sh)" if options.setup_network else ""))
    else:
        say("warning: this system does not allow cutting off the network, so the entry can reach it")
    width = max(len("setup.sh"), *(len(record.path.stem) for record in records))
    failures = 0
    for check in verify_entry(options.entry, records, limits):
        measures = f"{check.run.seconds:7.1f} s {check.run.peak_megabytes:6.0f} MB" if check.run else " " * 19
        result = (
            f"FAILED: {check.problem}" if check.problem else f"ok{': ' if check.remark else ''}{check.remark}"
        )
        print(printable(f"{check.subject:<{width}} {measures}  {result}"), flush=True)
        if check.problem and check.run:
            for line in check.run.output.splitlines()[-_LINES_OF_OUTPUT:]:
                say(f"    {line}")
        failures += bool(check.problem)
    print(f"verdict: FAIL ({failures} of the checks)" if failures else "verdict: PASS")
    return int(bool(failures))
