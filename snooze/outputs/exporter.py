"""Exporting one night's reviewed RERAs for the lab's own software."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from snooze.annotations.classification import EVENT, NOT_UNDERSTOOD, SKIPPED
from snooze.annotations.reader import RecordReader, Scoring, read_scoring
from snooze.annotations.rule import AROUSAL, RERA
from snooze.annotations.scored_events import EPOCH_SECONDS
from snooze.errors import SnoozeError
from snooze.events.estimates import estimate
from snooze.events.night import analyse
from snooze.inference.model import ModelSource
from snooze.outputs.lab_files import CANDIDATE_NAME, ENCODERS, RERA_NAME, LabEvent
from snooze.records.formats import open_record
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.recording import load_recording
from snooze.review.decisions import ACCEPTED, LAB, UNDECIDED, Rera
from snooze.review.merging import merged
from snooze.review.review_file import describe_review
from snooze.system.files import atomic_file, sha256, write_text
from snooze.tasks import SCORED_RERA, STAGES

_PLAIN_NAMES = {
    "resp_hypopnea": "Hypopnea",
    "resp_obstructiveapnea": "Obstructive Apnea",
    "resp_centralapnea": "Central Apnea",
    "resp_mixedapnea": "Mixed Apnea",
    AROUSAL: "Arousal",
}


@dataclass(frozen=True)
class Exported:
    name: str
    files: Sequence[Path]
    lines: Sequence[str]
    warnings: Sequence[str]


@dataclass(frozen=True)
class Exporter:
    """Called with a record, here or on a worker. With a `model`, the undecided candidates are written too."""

    folder: Path
    formats: Sequence[str]
    reader: RecordReader
    with_scoring: bool = False
    model: ModelSource | None = None
    threshold: float | None = None
    candidates: str | None = None

    def __call__(self, record: Path) -> Exported:
        stored = open_record(record)
        scoring = read_scoring(stored, self.reader.scoring)
        labels, notes = scoring.labels, list(scoring.notes)
        review = labels.review if labels else None
        if not (review or self.model or (self.with_scoring and labels)):
            raise SnoozeError(
                f"{stored.path}: has no review, so nothing is accepted yet; save "
                f"{stored.path.stem}.review.csv from its report and put it beside the recording, or add "
                "--undecided"
            )
        reras, events = self._reras(stored, scoring), []
        for rera in reras:
            start, stop = rera.without_margins
            if rera.state == ACCEPTED or (rera.state == UNDECIDED and self.model):
                events.append(
                    LabEvent(start, stop - start, RERA_NAME if rera.state == ACCEPTED else CANDIDATE_NAME)
                )
        if (waiting := sum(one.state == UNDECIDED for one in reras)) and not self.model:
            notes.append(
                f"{waiting} candidate(s) are still undecided, and were left out; --undecided adds them"
            )
        counts = [
            f"{sum(one.name == name for one in events)} {name}(s)"
            for name in (RERA_NAME, *[CANDIDATE_NAME] * bool(self.model))
        ]
        if self.with_scoring:
            events += _labs_own(stored, scoring)
            notes += [
                f"check the exported {figure}: {why}"
                for figure, why in (labels.doubts if labels else {}).items()
            ]
        seconds, files = stored.sample_count / stored.sampling_frequency, []
        for form in self.formats:
            files.append(self.folder / f"{stored.path.stem}.rera.{form}")
            _write_own(files[-1], ENCODERS[form](sorted(events), stored.start, seconds))
        lines = [*([describe_review(review)] if review else []), f"exported {' and '.join(counts)}"]
        return Exported(stored.path.stem, files, lines, notes)

    def _reras(self, stored: StoredRecord, scoring: Scoring) -> list[Rera]:
        labels = scoring.labels
        labs = labels.events.get(SCORED_RERA) if labels else None
        reras = merged(
            labels.review.reras if labels and labels.review else [],
            np.empty((0, 2)) if labs is None else labs,
            [],
        )
        if self.model:
            model = self.model.load()
            recording = replace(load_recording(stored.path, channels=self.reader.channels), labels=labels)
            night = analyse(
                recording,
                estimate(model, recording),
                model.name,
                self.threshold,
                use_scoring=True,
                candidates=self.candidates,
            )
            reras = list(night._reras)
        return [one for one in reras if self.with_scoring or one.source != LAB]


def _labs_own(stored: StoredRecord, scoring: Scoring) -> Iterator[LabEvent]:
    """Its epochs, and its events but for the RERAs. Remarks may name the patient, so they stay out."""
    for entry in (one for entries in scoring.rows.values() for one in entries if not one.row.fault):
        is_wanted = entry.outcome in (SKIPPED, NOT_UNDERSTOOD) and not (
            entry.is_surely_stage or entry.name == RERA
        )
        # A name that the user ignored would be counted again by whoever reads it.
        is_wanted &= entry.outcome == NOT_UNDERSTOOD or not (entry.why or entry.is_chosen)
        is_ours = entry.row.text.replace("_", " ") in (CANDIDATE_NAME, "Recording Start Time")
        if (
            entry.start >= 0
            and not is_ours
            and (is_wanted or (entry.outcome == EVENT and entry.name != RERA))
        ):
            name = _PLAIN_NAMES.get(str(entry.name)) if entry.outcome == EVENT else None
            yield LabEvent(entry.start, entry.seconds, name or entry.row.text)
    stages, rate = scoring.labels.stages if scoring.labels else None, stored.sampling_frequency
    if stages is None:
        return
    edges = [0, *(np.flatnonzero(np.diff(stages)) + 1).tolist(), len(stages)]
    for first, last in pairwise(edges):
        for onset in np.arange(first / rate, last / rate - 1e-6, EPOCH_SECONDS).tolist():
            name = STAGES[stages[first]] if stages[first] >= 0 else "?"
            yield LabEvent(onset, min(EPOCH_SECONDS, last / rate - onset), name, is_stage=True)


def _write_own(target: Path, content: bytes) -> None:
    """A file is replaced only if it is an earlier export that nobody has changed since."""
    receipt, checksum = (
        target.parent / ".snooze" / f"{target.name}.sha256",
        hashlib.sha256(content).hexdigest(),
    )
    known = [checksum]
    with suppress(OSError):
        known += receipt.read_text().split()
    before = sha256(target) if target.is_file() else None
    if (before and before not in known) or target.is_symlink() or target.is_dir():
        raise SnoozeError(
            f"{target}: exists, and is not as Snooze wrote it; move it away or choose another folder with -o"
        )
    # Both are on the receipt while the file is replaced, in case that fails.
    write_text(receipt, f"{checksum}\n{before or ''}")
    with atomic_file(target) as temporary:
        temporary.write_bytes(content)
