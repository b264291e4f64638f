"""What a card says about where its weights came from."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from snooze.common.tasks import ANY_AROUSAL
from snooze.inference.card import UNTRAINED
from snooze.metrics.counts import Counts
from snooze.records.provenance import CHALLENGE, CHALLENGE_CREDIT, OTHER, SIMULATED, STITCHED
from snooze_training.data.records import TrainingRecord
from snooze_training.data.splits import Records
from snooze_training.export.versions import made_with
from snooze_training.recipe import TrainedNetwork
from snooze_training.runs.job import BaseJob, Job
from snooze_training.runs.preparation import Skipped


def origin_fields(job: BaseJob, sources: Sequence[TrainingRecord], skipped: Skipped) -> dict[str, Any]:
    """Say what any model was trained on, and by which command."""
    return {
        "training_data": describe_data(sources, job.credits),
        "training_records": [source.name for source in sources],
        "training_digests": {source.samples: source.name for source in sources},
        "skipped_records": {name: reason.text for name, reason in sorted(skipped.items())},
        "denied_channels": job.denied_channels,
        "command": job.command,
        "target": job.reader.scoring.target or ANY_AROUSAL,
        "seed": job.seed,
    }


def fields(
    job: Job,
    records: Records,
    members: Sequence[TrainedNetwork],
    held_out: Mapping[str, Counts],
    skipped: Skipped,
    parts: Collection[str],
) -> dict[str, Any]:
    choices = max(member.validations for member in members)
    sources = [*(record.source for record in records), *(job.splice_records if "wake" in parts else ())]
    selected = f", selected as the best of {choices} validation runs on it" if choices > 1 else ""
    validated = [
        record for member in members for record in member.split.validation if "arousal" in record.tasks
    ]
    found: dict[str, Any] = {
        **origin_fields(job, sources, skipped),
        "outputs": {task: _origin(job, records, task, task in parts) for task in job.recipe.method.outputs},
        "input_options": job.recipe.input_options(job.settings),
        "made_with": made_with(job.threads),
        "finds_reras": finds_reras(job, records),
        "settings": asdict(job.settings),
        "scores": [
            {
                "data": f"validation split of the training data ({kind}){selected}",
                "records": len({record.source for record in validated if record.source.kind == kind}),
                "auprc": round(counts.auprc, 4),
                "auroc": round(counts.auroc, 4),
                "selected": choices > 1,
            }
            for kind, counts in held_out.items()
        ],
        "notes": _notes(job, records, members, skipped),
    }
    if job.start:
        start = job.start.member
        found["started_from"] = {
            "name": start.name,
            "command": start.card.command,
            "files": start.card.training_files,
        }
        # What these records cannot inform is kept from the starting model.
        for name in ("event_threshold", "side_thresholds", "thresholds_chosen_on"):
            found[name] = getattr(start.card, name)
        # Until it is checked in its turn, what its parent could not do is not claimed.
        found["unusable"] = {
            output: {family: f"as in {start.name}, {why}" for family, why in families.items()}
            for output, families in start.card.unusable.items()
        }
        found["training_data"] += [source | {"through": start.name} for source in start.card.training_data]
        found["training_digests"] |= start.card.training_digests
        found["training_records"] = list(
            dict.fromkeys([*found["training_records"], *start.card.training_records])
        )
    return found


def finds_reras(job: BaseJob, records: Records) -> bool:
    if target := job.reader.scoring.target:
        return target != ANY_AROUSAL
    return 2 * sum(record.source.targets_are_reras for record in records) > len(records)


def _origin(job: Job, records: Records, task: str, has_auxiliary: bool) -> str:
    kinds = {record.plain.kind for record in records if task in record.tasks}
    has_teacher = job.teacher and (
        asdict(job.settings).get("teacher_share") if task == "arousal" else not has_auxiliary
    )
    is_imposed = (
        has_auxiliary
        and job.auxiliaries[task].settings.clip_copies
        and STITCHED in {record.plain.kind for record in records}
    )
    sources = {
        "the starting model": job.start,
        "the records' labels": kinds - {SIMULATED},
        "real wake spliced into real clips": task == "wake" and is_imposed and job.splice_records,
        "apneas imposed on real clips (model-labelled)": task == "apnea" and is_imposed,
        "simulation": SIMULATED in kinds,
        "a teacher (model-labelled)": has_teacher,
    }
    named = " and ".join(name for name, is_so in sources.items() if is_so)
    return f"learned from {named}" if named else UNTRAINED


def _notes(job: Job, records: Records, members: Sequence[TrainedNetwork], skipped: Skipped) -> list[str]:
    settings = job.settings
    count = len(members)
    taken = sorted({job.recipe.steps_on(member.split.train, settings) for member in members})
    step_range = f"{taken[0]} to {taken[-1]}" if len(taken) > 1 else str(taken[0])
    branches = [index for index in range(count) if job.recipe.parent(index, settings) is not None]
    origin = f"Fine-tuned from {job.start.member.name}" if job.start else "Trained from random values"
    notes = [f"{origin}: {count - len(branches)} network(s) of {step_range} steps."]
    if branches:
        steps = job.recipe.settings_of(branches[0], settings).steps
        notes.append(f"{len(branches)} more branch from those, for {steps} steps each.")
    if job.name == "drcnn" and count < 4:
        notes.append(f"{count} fold(s), where the paper averages four.")
    if not job.start and not any(record.plain.kind == CHALLENGE for record in records):
        notes.append(
            "These weights have not seen the full Challenge set; their scores are not Challenge scores."
        )
    if job.teacher:
        notes.append("The teacher's outputs are model-labelled targets. None of its weights were used.")
    if skipped:
        notes.append(f"{len(skipped)} record(s) could not be used and were skipped: see skipped_records.")
    return notes


_CREDITS = {
    CHALLENGE: CHALLENGE_CREDIT,
    STITCHED: f"{CHALLENGE_CREDIT}; clips cut by the MIT Beaver Works Medlytics course",
    SIMULATED: "made and labelled by snooze simulate, which is fitted to the Challenge 2018 and UCD data",
    OTHER: "supplied by whoever ran the command",
}


def describe_data(records: Iterable[TrainingRecord], credits: Mapping[Path, str]) -> list[dict[str, Any]]:
    """Count the records of each provenance. `credits` are the user's own, by the folder that they cover."""

    def credit(record: TrainingRecord) -> str:
        given = (text for folder, text in credits.items() if record.path.resolve().is_relative_to(folder))
        return next(given, _CREDITS[record.kind])

    counts = Counter((record.kind, credit(record)) for record in records)
    return [{"name": kind, "records": count, "credit": text} for (kind, text), count in counts.items()]
