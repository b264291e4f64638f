"""What a card says about where its weights came from."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

from snooze.frozen.usability import UNTRAINED
from snooze.labels.scored import without_quotes
from snooze.records.provenance import CHALLENGE, SIMULATED, STITCHED
from snooze_training.data.credit import describe_data
from snooze_training.data.splits import Records
from snooze_training.held_out import HeldOut
from snooze_training.job import Job
from snooze_training.preparing import Skipped
from snooze_training.recipe import Member


def fields(
    job: Job,
    records: Records,
    members: Sequence[Member],
    held_out: HeldOut,
    skipped: Skipped,
    parts: Collection[str],
) -> dict[str, Any]:
    names, choices = [record.name for record in records], max(member.validations for member in members)
    donors = [source.name for source in job.donors] * ("wake" in parts)
    selected = f", selected as the best of {choices} checks on it" * (choices > 1)
    found: dict[str, Any] = {
        "outputs": {task: _origin(job, records, task, task in parts) for task in job.recipe.method.outputs},
        "input_options": job.recipe.input_options(job.settings),
        "training_data": describe_data([*names, *donors]),
        "training_records": [*names, *donors],
        "skipped_records": {name: without_quotes(reason) for name, reason in sorted(skipped.items())},
        "command": job.command,
        "seed": job.seed,
        "settings": asdict(job.settings),
        "scores": [
            {
                "data": f"validation split of the training data ({kind}){selected}",
                "auprc": round(counts.auprc, 4),
                "auroc": round(counts.auroc, 4),
                "selected": choices > 1,
            }
            for kind, counts in held_out.items()
        ],
        "notes": _notes(job, records, len(members), skipped),
    }
    if job.start:
        start = job.start.part
        found["started_from"] = {
            "name": start.name,
            "command": start.card.command,
            "files": start.card.training_files,
        }
        # Until it is checked in its turn, what its parent could not do is not claimed.
        found["unusable"] = {
            output: {family: f"as in {start.name}, {why}" for family, why in families.items()}
            for output, families in start.card.unusable.items()
        }
        found["training_data"] += [source | {"through": start.name} for source in start.card.training_data]
        found["training_records"] = list(
            dict.fromkeys([*found["training_records"], *start.card.training_records])
        )
    return found


def _origin(job: Job, records: Records, task: str, has_helper: bool) -> str:
    kinds = {record.plain.kind for record in records if task in record.tasks}
    is_taught = job.teacher and (
        asdict(job.settings).get("teacher_share") if task == "arousal" else not has_helper
    )
    is_imposed = (
        has_helper
        and job.helpers[task].settings.clip_views
        and STITCHED in {one.plain.kind for one in records}
    )
    sources = {
        "the starting model": job.start,
        "the records' labels": kinds - {SIMULATED},
        "real wake spliced into real clips": task == "wake" and is_imposed and job.donors,
        "apneas imposed on real clips (model-labelled)": task == "apnea" and is_imposed,
        "simulation": SIMULATED in kinds,
        "a teacher (model-labelled)": is_taught,
    }
    named = " and ".join(name for name, is_so in sources.items() if is_so)
    return f"learned from {named}" if named else UNTRAINED


def _notes(job: Job, records: Records, count: int, skipped: Skipped) -> list[str]:
    settings = job.settings
    branches = [index for index in range(count) if job.recipe.parent(index, settings) is not None]
    origin = f"Fine-tuned from {job.start.part.name}" if job.start else "Trained from random values"
    notes = [f"{origin}: {count - len(branches)} network(s) of {settings.steps} steps."]
    if branches:
        steps = job.recipe.settings_of(branches[0], settings).steps
        notes.append(f"{len(branches)} more branch from those, for {steps} steps each.")
    if job.recipe.method.name == "drcnn" and count < 4:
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
