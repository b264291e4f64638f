"""A Challenge record's labels, from its REC-arousal.mat and its REC.arousal and from nothing else."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from snooze.common.notes import Note, joined, quoted
from snooze.common.spans import Annotation
from snooze.common.tasks import STAGES, Labels
from snooze.common.words import counted
from snooze.errors import SnoozeError
from snooze.labels.rule import labels_of, until_the_next
from snooze.labels.scoring import Scoring, is_stage
from snooze.labels.wfdb_annotations import pair_marks, read_marks
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.paths import LABELS_ENDING
from snooze.records.provenance import OTHER, provenance_of
from snooze.system.pointers import pointer_kind

_EVENT_OPENING = re.compile(rb"(arousal|resp)_")


def find_label_files(record: Path) -> list[Path]:
    """List the Challenge's label files beside a record, or beside the file that it links to."""
    for place in (record, record.resolve()):
        label_file = place.with_name(place.stem + LABELS_ENDING)
        annotations = place.with_suffix(".arousal")
        present = [path for path in (label_file, annotations) if path.is_file() or pointer_kind(path)]
        if label_file in present or pointer_kind(annotations) or _is_challenges(annotations, record):
            return present
    return []


def _is_challenges(annotations: Path, record: Path) -> bool:
    """A lab may keep WFDB annotations under the same ending, but with its own names."""
    with suppress(OSError):
        return bool(_EVENT_OPENING.search(annotations.read_bytes())) or provenance_of(record) != OTHER
    return False


def read_labels(paths: Sequence[Path], stored: StoredRecord, *, reras_only: bool) -> Labels | None:
    """Read the files that `find_label_files` gave."""
    scoring = Scoring(stored.sample_count, stored.sampling_frequency)
    for path in paths:
        if path.name.endswith(LABELS_ENDING):
            scoring = replace(scoring, label_file=read_published(path, stored))
        else:
            scoring = _with_annotations(scoring, path, stored)
    return labels_of(scoring, reras_only=reras_only)


def read_published(path: Path, stored: StoredRecord) -> Labels:
    """Read a label file, and refuse one of another length than the record."""
    from snooze.labels.label_file import read_label_file

    labels = read_label_file(path)
    if len(labels.arousals) != stored.sample_count:
        raise SnoozeError(
            f"{path}: has {len(labels.arousals)} labels, but {stored.path.name} has "
            f"{stored.sample_count} samples; they are not of the same recording"
        )
    return labels


def _with_annotations(scoring: Scoring, path: Path, stored: StoredRecord) -> Scoring:
    seconds = stored.duration_seconds
    pairing = pair_marks(read_marks(path, stored.sampling_frequency), seconds)
    faults = [*(lost.fault for lost in pairing.lost), *pairing.guesses]
    annotations = [event.annotation for event in pairing.events]
    known = sorted(filter(_has_challenges_name, annotations))
    if unknown := sorted({one.name for one in annotations if not _has_challenges_name(one)}):
        faults.append(
            Note.of(
                f"left out {counted(len(unknown), 'name')} that the Challenge does not use, such as ",
                joined(map(quoted, unknown[:3]), ", "),
                "; to read it as a lab's scoring, name it with --scoring",
            )
        )
    within = [one for one in known if one.start < seconds]
    if len(within) < len(known):
        faults.append(
            Note(f"left out {counted(len(known) - len(within), 'event')} after the recording's end")
        )
    return replace(
        scoring,
        stages=until_the_next(list(filter(is_stage, within)), seconds),
        listed_events=[one for one in within if not is_stage(one)],
        is_found=bool(within),
        is_challenges=bool(within),
        notes=[Note.of(f"{path.name}: ", fault) for fault in faults],
    )


def _has_challenges_name(annotation: Annotation) -> bool:
    return annotation.name in STAGES or bool(_EVENT_OPENING.match(annotation.name.encode()))
