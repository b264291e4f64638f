"""The options that fit and cross-validate share, turned into a job and its records."""

import argparse
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snooze.annotations.reader import RecordReader
from snooze.cli import common
from snooze.errors import SnoozeError, UsageError
from snooze.inference.model import FrozenModel, open_model
from snooze.inference.model_names import is_model
from snooze.records.paths import find_records
from snooze.system.console import say
from snooze.system.files import digest
from snooze.system.workers import Workers
from snooze_training.augmentation.wake_splices import stretches_of
from snooze_training.data.cache import Teacher
from snooze_training.data.records import RecordIdentifier, TrainingRecord
from snooze_training.data.splits import GivenSplits, Partition, Records
from snooze_training.registry import RECIPES, get_recipe
from snooze_training.runs.backend import start_tensorflow
from snooze_training.runs.starting_model import StartingModel
from snooze_training.settings import FINE_TUNE, PRESETS

if TYPE_CHECKING:
    from snooze_training.recipe import Recipe
    from snooze_training.runs.job import Job

WORK = ".snooze-work"

FOLDERS: dict[str, Any] = {"metavar": "DIR", "type": Path, "nargs": "+", "action": "extend"}


def _credit(text: str) -> tuple[Path, str]:
    folder, _, credit = text.partition("=")
    if not credit.strip() or not Path(folder).is_dir():
        raise argparse.ArgumentTypeError(f"{text!r} is not DIR=TEXT with a folder that exists")
    return Path(folder).resolve(), credit.strip()


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("method", metavar="METHOD", choices=RECIPES, help=", ".join(RECIPES))
    add("--data", **FOLDERS, required=True, help="folders of scored records to train on")
    add(
        "--preset",
        choices=PRESETS,
        help="the settings to train with (default: shipped, which made the bundled models; with --init, "
        "fine-tune)",
    )
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="override a preset's setting")
    add("--init", metavar="MODEL", help="start from this model's weights: a name such as winner, or a folder")
    add(
        "--plan",
        action="store_true",
        help="print the epochs, the cache's size and the time, and do not train",
    )
    add(
        "--seed",
        metavar="S",
        type=common.number(int, 0),
        default=0,
        help="the random seed; the same seed gives the same result (default: 0)",
    )
    add(
        "--splits",
        metavar="FILE",
        type=Path,
        help="a table that gives each record's split, or the splits.json of an earlier run",
    )
    add(
        "--group-by",
        metavar="PERSON",
        help="keep each person's nights in one split; give a table of record and person, or a pattern such "
        r"as 'sub-\d+'",
    )
    add(
        "--teacher",
        metavar="MODEL",
        help="also learn from this model's outputs; give a name such as winner, or a folder of models with "
        "a drcnn",
    )
    add(
        "--work",
        metavar="DIR",
        type=Path,
        help=f"the folder for the cache and checkpoints (default: {WORK} beside OUT, or here)",
    )
    add(
        "--splice",
        **FOLDERS,
        default=[],
        help="for compact, records whose wake and deep sleep are joined to the clips' EEG",
    )
    add(
        "--credit",
        metavar="DIR=TEXT",
        type=_credit,
        action="append",
        default=[],
        help="whom the card credits for the records in DIR",
    )
    add("--restart", action="store_true", help="train from the start even if there are checkpoints")
    common.add_channel_option(parser)
    common.add_scoring_options(parser)
    common.add_worker_options(parser)


def _teacher(request: str) -> Teacher:
    is_folder_of_models = Path(request).is_dir() and not is_model(Path(request))
    model = FrozenModel.named("drcnn", request) if is_folder_of_models else open_model(request, None)
    if not {"wake", "apnea"} <= set(model.outputs):
        raise UsageError(
            f"{request}: {model.name} cannot teach; a teacher gives wake and apnea too, as drcnn does"
        )
    return Teacher(
        model.source, digest([(member.card.files, member.card.input_options) for member in model.members])
    )


def _settings(
    options: argparse.Namespace, recipe: "Recipe", start: StartingModel | None, implied: Mapping[str, Any]
) -> Any:
    name = options.preset or (FINE_TUNE if start else "shipped")
    if (preset := recipe.preset(name)) is None:
        raise UsageError(f"{options.method} has no preset {name!r}; it has {', '.join(recipe.presets)}")
    if name == FINE_TUNE and not start:
        raise UsageError(f"the preset {FINE_TUNE} needs a model to start from; add --init MODEL")
    preset = preset.inheriting(start.inherited_settings() if start else {})
    overrides = {key: value for key, _, value in (text.partition("=") for text in options.set)}
    settings = replace(preset, **implied if name == FINE_TUNE else {}).overridden(overrides, options.method)
    idle = settings.idle() | ({} if options.teacher else {"teacher_share": "there is no --teacher"})
    if options.splits:
        idle["test_share"] = "--splits gives the records"
    for key in overrides:
        if key in idle and getattr(settings, key) not in (0, getattr(preset, key)):
            raise UsageError(f"{options.method} would ignore {key}, since {idle[key]}")
    return settings


def make_job(options: argparse.Namespace, work: Path, implied: Mapping[str, Any]) -> "Job":
    """`implied` are changes to the fine-tuning preset that the other options call for."""
    teacher = _teacher(options.teacher) if options.teacher else None
    start = StartingModel.open(options.init, options.method, options.models) if options.init else None
    given = (
        GivenSplits.read(options.splits, {path.stem for path in find_records(options.data)})
        if options.splits
        else None
    )
    reader = common.reader(options, find_records([*options.data, *getattr(options, "score_on", [])]))
    start_tensorflow()
    from snooze_training.runs.job import Job

    recipe = get_recipe(options.method)
    job = Job(
        recipe,
        _settings(options, recipe, start, implied),
        options.work or work,
        options.seed,
        options.command_line,
        teacher,
        reader,
        Workers(options.jobs, options.scheduler),
        start,
        given,
        restart=options.restart,
        credits=dict(options.credit),
    )
    return _with_splice_records(job, options.splice) if options.splice else job


def _with_splice_records(job: "Job", folders: Sequence[Path]) -> "Job":
    wake = job.auxiliaries.get("wake")
    if not (wake and wake.settings.steps and wake.settings.clip_views):
        raise UsageError(
            "--splice would be ignored: it needs compact, with wake_steps and clip_views above 0"
        )
    with tempfile.TemporaryDirectory() as scratch:
        splice_records = list(
            map(
                RecordIdentifier(Path(scratch), RecordReader()),
                find_records(folder.absolute() for folder in folders),
            )
        )
    for splice_record in splice_records:
        stretches_of(splice_record)
    return replace(job, splice_records=sorted(splice_records, key=lambda splice_record: splice_record.name))


def planned_records(
    job: "Job",
    options: argparse.Namespace,
    skipped: dict[str, str],
    first_partition: Callable[[Records], Partition],
    network_count: int,
) -> Records | None:
    """Tell the plan, then fill the cache. With --plan, the plan is all, and nothing is left on the disk."""
    from snooze_training.runs import plan, preparation

    def tell(line: str) -> None:
        print(line, flush=True) if options.plan and not line.startswith("warning") else say(line)

    with tempfile.TemporaryDirectory(prefix="snooze-plan-") as scratch:
        trial = replace(job, work=Path(scratch)) if options.plan else job
        sources = preparation.survey(
            job if job.work.is_dir() else trial, options.data, skipped, options.group_by
        )
        placeholders = plan.placeholders(sources)
        if job.given:
            job.given.check(placeholders, skipped)
        train = [record.source for record in first_partition(placeholders).networks[0].train]
        for line in plan.describe_data(job, sources, train, preparation.cache_sizes(job, sources)):
            tell(line)
        _check_room(job, sources, is_plan=options.plan)
        parts = [
            (trial, network_count),
            *((one, one.settings.networks) for one in trial.auxiliaries.values()),
        ]
        costs = [
            (plan.total_steps(one, count), plan.seconds_a_step(one, sources))
            for one, count in parts
            if one.settings.steps
        ]
        tell(plan.describe_time(costs))
    if options.plan:
        return None
    if records := preparation.prepare(job, sources, skipped):
        return records
    raise SnoozeError(f"{', '.join(map(str, options.data))}: no record could be prepared for training")


def _check_room(job: "Job", sources: Sequence[TrainingRecord], *, is_plan: bool) -> None:
    from snooze_training.runs.preparation import check_room

    try:
        check_room(job, sources)
    except SnoozeError as error:
        if not is_plan:
            raise
        say(f"warning: {error}")
