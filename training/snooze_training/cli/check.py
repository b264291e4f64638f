"""snooze-train check."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from snooze.cli import common
from snooze.cohort.batch import Batch
from snooze.errors import SnoozeError, UsageError
from snooze.inference.card import Card, write_card
from snooze.inference.member import Member
from snooze.inference.model import FrozenModel, open_member, open_model
from snooze.inference.model_names import ModelLocation
from snooze.metrics.detection import APNEA_WITHOUT_SPO2, WAKE_PEAK
from snooze.records import identity
from snooze.records.formats import open_record
from snooze.records.paths import find_records
from snooze.records.provenance import describe_provenance
from snooze.system.console import print_table, say
from snooze.system.files import locked
from snooze.system.workers import Workers
from snooze_training.cli.job_options import FOLDERS
from snooze_training.evaluation.held_out_scores import measure
from snooze_training.evaluation.output_checks import OutputChecker, summarise_checks, unusable
from snooze_training.evaluation.thresholds import (
    NightReader,
    choose_apnea_without_spo2,
    choose_thresholds,
    choose_wake_peak,
)

Result = TypeVar("Result")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model's name or folder")
    parser.add_argument(
        "--data",
        **FOLDERS,
        default=[],
        help="scored records to test the outputs on; the model must not have trained on them",
    )
    parser.add_argument(
        "--thresholds-on", **FOLDERS, default=[], help="scored records to choose the event thresholds on"
    )
    parser.add_argument(
        "--score-on", **FOLDERS, default=[], help="scored records on which to measure a score for the card"
    )
    parser.add_argument(
        "--sleep-on",
        **FOLDERS,
        default=[],
        help="records of sleep without wake or apneas, to choose thresholds at which few of them are listed",
    )
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def _title(folder: Path) -> str:
    return "/".join(folder.resolve().parts[-2:])


def _unseen(folder: Path, member: Member) -> list[Path]:
    records = find_records([folder])
    if seen := [
        record.stem
        for record in records
        if member.card.was_trained_on(record.stem, identity.of_samples(open_record(record)))
    ]:
        raise UsageError(f"{member.name} trained on {seen[0]}; this needs records that it has not seen")
    return records


def _over(
    folder: Path,
    member: Member,
    options: argparse.Namespace,
    kind: Callable[..., Callable[[Path], Result]],
) -> list[Result]:
    records = _unseen(folder, member)
    batch = Batch(records, common.workers(options))
    results = list(
        batch.results(kind(FrozenModel([member]).source, common.reader(options, records)), _title(folder))
    )
    if common.report_failures(batch.failures, len(records)):
        raise SnoozeError(f"{folder}: not every record could be used, so the card was left as it was")
    return results


def _check_outputs(member: Member, options: argparse.Namespace) -> Card:
    checks = [
        check
        for folder in options.data
        for check in summarise_checks(_title(folder), _over(folder, member, options, OutputChecker))
    ]
    checks[:0] = [
        check
        for check in member.card.output_checks
        if check.get("data") not in {check["data"] for check in checks}
    ]
    scored = [output for output, origin in member.card.outputs.items() if "' labels" in origin]
    card = replace(member.card, output_checks=checks, unusable=unusable(checks, scored))
    keys = ("output", "channels", "auroc", "share", "mean_output", "data")
    print_table([list(keys), *sorted([str(check.get(key)) for key in keys] for check in checks)])
    for output, families in card.unusable.items():
        for family, why in families.items():
            say(f"{output} is not usable with {family}: {why}")
    return card


def _choose_thresholds(member: Member, options: argparse.Namespace) -> Card:
    nights = {_title(folder): _over(folder, member, options, NightReader) for folder in options.thresholds_on}
    chosen = choose_thresholds(list(nights.values()))
    if not chosen:
        raise SnoozeError("--thresholds-on needs records with arousals or apneas scored")
    print(", ".join(f"{output} threshold {value:g}" for output, value in chosen.items()))
    data = " and ".join(
        f"{title} ({describe_provenance(night.provenance for night in found)})"
        for title, found in nights.items()
    )
    threshold = chosen.pop("arousal", member.card.event_threshold)
    return replace(
        member.card,
        event_threshold=threshold,
        side_thresholds=member.card.side_thresholds | chosen,
        thresholds_chosen_on=data,
    )


def _choose_on_sleep(member: Member, options: argparse.Namespace) -> Card:
    nights = [night for folder in options.sleep_on for night in _over(folder, member, options, NightReader)]
    peak = choose_wake_peak(nights)
    if peak is None:
        raise SnoozeError(
            "--sleep-on needs records of sleep, and a wake output that is usable and low on them"
        )
    print(f"a spell of wake must reach {peak:g}")
    chosen = {WAKE_PEAK: peak}
    if (strict := choose_apnea_without_spo2(nights)) is not None:
        print(f"apnea threshold without SpO2 {strict:g}")
        chosen[APNEA_WITHOUT_SPO2] = strict
    return replace(member.card, side_thresholds=member.card.side_thresholds | chosen)


def _score(member: Member, options: argparse.Namespace) -> Card:
    sets = {_title(folder): _unseen(folder, member) for folder in options.score_on}
    reader = common.reader(options, [record for records in sets.values() for record in records])
    scores = measure(reader, Workers(options.jobs, options.scheduler), None, sets, member.folder.absolute())
    for score in scores:
        print(f"AUPRC {score['auprc']:.3f} on {score['data']}")
    kept = [
        score for score in member.card.scores if score.get("data") not in {score["data"] for score in scores}
    ]
    return replace(member.card, scores=kept + scores)


def run(options: argparse.Namespace) -> int:
    first, *others = open_model(options.model, None).members
    steps = {
        _check_outputs: options.data,
        _choose_on_sleep: options.sleep_on,
        _choose_thresholds: options.thresholds_on,
        _score: options.score_on,
    }
    if others or not first.needs_signals or not any(steps.values()):
        raise UsageError("give one model, and records with --data, --sleep-on, --thresholds-on or --score-on")
    for step in (step for step, folders in steps.items() if folders):
        with locked(first.folder.resolve()):
            write_card(first.folder, step(open_member(ModelLocation(first.folder, first.name)), options))
    return 0
