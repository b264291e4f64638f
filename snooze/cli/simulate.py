"""snooze simulate."""

import argparse
from pathlib import Path

from snooze.cli.common import number
from snooze.records.channels import LONGEST_HOURS


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="the folder to write to",
    )
    parser.add_argument(
        "--records",
        metavar="N",
        type=number(int, 1),
        default=1,
        help="how many nights to simulate (default: 1)",
    )
    parser.add_argument(
        "--hours",
        metavar="H",
        type=number(float, 0.01, LONGEST_HOURS),
        default=7.7,
        help="the length of each night (default: 7.7)",
    )
    parser.add_argument(
        "--seed",
        metavar="S",
        type=number(int, 0),
        default=0,
        help="the random seed; the same seed gives the same night, but for rounding (default: 0)",
    )
    parser.add_argument(
        "--lab",
        action="store_true",
        help="write each night as an EDF file and a table of scoring that leaves the RERAs out",
    )


def run(options: argparse.Namespace) -> int:
    from snooze.simulation.challenge_files import write_record
    from snooze.simulation.lab_files import write_lab_night
    from snooze.simulation.night import simulate_night
    from snooze.system.console import tracked

    write = write_lab_night if options.lab else write_record
    for index in tracked(range(options.records), "simulating", options.records):
        print(
            write(options.output, *simulate_night(seed=options.seed, number=index + 1, hours=options.hours))
        )
    return 0
