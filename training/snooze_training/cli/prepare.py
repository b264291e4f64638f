"""snooze-train prepare."""

import argparse
from pathlib import Path

from snooze.errors import UsageError
from snooze.records.paths import find_records
from snooze.system.console import say
from snooze.system.files import size_in_words
from snooze_training.cli import job_options
from snooze_training.cli.jobs import make_jobs
from snooze_training.data.cache_upkeep import claimed
from snooze_training.runs import preparation


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("methods", metavar="METHOD", nargs="+", help=job_options.METHOD_HELP)
    job_options.add_data_options(parser, "shipped, as for fit; give paper to prepare for reproduce")
    parser.add_argument(
        "--models",
        metavar="OUT",
        type=Path,
        help="the folder of models that training will write, to find the default --work",
    )


def run(options: argparse.Namespace) -> int:
    beside = options.models.absolute().parent if options.models else Path()
    jobs = make_jobs(options, list(dict.fromkeys(options.methods)), beside / job_options.WORK, {})
    if unprepared := [job.name for job in jobs if not job.parts]:
        raise UsageError(f"{unprepared[0]} reads the nights itself, so there is nothing to prepare")
    parts = [part for job in jobs for part in job.parts]
    skipped = preparation.Skipped()
    preparation.check_room_before_reading(jobs, find_records(options.data))
    with claimed(jobs[0].cache) as claim:
        # A record's key is known only once it is read, so these methods' whole folders are claimed.
        claim.add(["teacher", *(part.recipe.method.name for part in parts)])
        sources = preparation.survey(jobs[0], options.data, skipped, None, [part.preparer for part in parts])
    refused = set(skipped)
    for job in (job.parts[0] for job in jobs):
        ready = [source for source in sources if job.preparer.is_cached(source)]
        for source in (source for source in sources if source not in ready):
            say(f"warning: skipped {source.name} for {job.name}: it has none of that method's channels")
            refused.add(source.name)
        size = size_in_words(preparation.cache_sizes([job], ready)[0])
        print(f"{job.name}: {len(ready)} records, about {size}, in {job.cache}")
    say(f"these serve a run with --preset {options.preset or 'shipped'} and --work {jobs[0].work}")
    return int(bool(refused))
