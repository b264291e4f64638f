"""Predicting one record of a cohort, unless its outputs are already up to date."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from snooze.annotations.reader import RecordReader, Scoring, read_review, read_scoring
from snooze.annotations.scored_events import without_quotes
from snooze.errors import SnoozeError, describe
from snooze.events.detection import TARGET
from snooze.events.estimates import Estimates, estimate, fallback_model
from snooze.events.hypopneas import AS_SCORED
from snooze.events.night import analyse, has_unused_scoring
from snooze.inference.model import ModelSource
from snooze.outputs.event_files import ENDINGS, write_events
from snooze.records.formats import fingerprint, open_record, samples_digest
from snooze.records.formats.stored_record import StoredRecord
from snooze.records.recording import Recording, load_recording, mapping_lines
from snooze.review.review_file import describe_review
from snooze.system.files import atomic_file, digest, remove_partials, write_json
from snooze.tasks import SCORED_RERA, TASKS, UNKNOWN, Labels
from snooze.vec import write_vec
from snooze.version import __version__

_VEC, _NPZ, _REPORT, _SUMMARY = ".vec", ".probabilities.npz", ".html", ".summary"
PROBABILITY_ENDINGS = {"vec": [_VEC], "npz": [_NPZ], "none": []}
_RECEIPTS = ".snooze"
Writers = dict[str, Callable[[Path], None]]  # by ending


@dataclass(frozen=True)
class Prediction:
    name: str
    was_up_to_date: bool = False
    mapping: Sequence[str] = ()
    warnings: Sequence[str] = ()
    summary: Mapping[str, Any] | None = None
    has_unused_scoring: bool = False


@dataclass(frozen=True)
class Predictor:
    """Called with a record, here or on a worker."""

    model: ModelSource
    folder: Path
    threshold: float
    reader: RecordReader = field(default_factory=RecordReader)
    event_formats: Sequence[str] = ()
    event_kinds: Sequence[str] = (TARGET,)
    report: bool = False
    summary: bool = False
    force: bool = False
    use_scoring: bool = False
    probabilities: str = "vec"
    candidates: str | None = None
    hypopnea_rule: str = AS_SCORED

    def __call__(self, record: Path) -> Prediction:
        stored = open_record(record)
        name, keys = stored.path.stem, self._keys(stored)
        # A night's summary is kept with its receipt, so that a resumed run can still give the whole table.
        paths = {one: self.folder / (_RECEIPTS if one == _SUMMARY else "") / f"{name}{one}" for one in keys}
        receipt = Receipt(self.folder, name)
        kept = paths[_SUMMARY].read_bytes() if self.summary and paths[_SUMMARY].is_file() else b""
        stale = [one for one in keys if self.force or not receipt.is_current(one, keys[one], paths[one])]
        done = Prediction(name, was_up_to_date=True)
        if stale:
            done, writers = self._predict(stored, stale)
            for ending in stale:
                receipt.write(ending, keys[ending], paths[ending], writers[ending])
            receipt.save()
        return replace(done, summary=json.loads(kept)) if self.summary and not done.summary else done

    def _keys(self, stored: StoredRecord) -> dict[str, str]:
        """What each wanted output depends on. The change time catches a rewrite that kept its date."""
        changed = [file.stat().st_ctime_ns for file in stored.files]
        vec = digest(
            __version__, self.model.identity, fingerprint(stored.files), changed, self.reader.channels
        )
        keys = dict.fromkeys(PROBABILITY_ENDINGS[self.probabilities], vec)
        if not (self.event_formats or self.report or self.summary or _NPZ in keys):
            return keys
        outputs = digest(vec, fallback_model().identity)
        scoring = None
        if self.use_scoring or self.report:
            scoring = digest(fingerprint(self.reader.scoring.files(stored.path)), self.reader.scoring)
        names = [name for _, name in self.model.folders_and_names]
        reviews = fingerprint(self.reader.scoring.reviews(stored.path))
        choices = [self.threshold, self.candidates, self.hypopnea_rule]
        night = digest(outputs, choices, names, reviews, scoring if self.use_scoring else None)
        keys |= {ENDINGS[form]: digest(night, self.event_kinds) for form in self.event_formats}
        if _NPZ in keys:
            keys[_NPZ] = outputs
        if self.report:
            keys[_REPORT] = digest(night, scoring)
        if self.summary:
            keys[_SUMMARY] = night
        return keys

    def _predict(self, stored: StoredRecord, wanted: Sequence[str]) -> tuple[Prediction, Writers]:
        model, recording = self.model.load(), load_recording(stored.path, channels=self.reader.channels)
        warnings = [*recording.warnings, *model.stand_in_notes(recording)]
        done = Prediction(recording.name, mapping=mapping_lines(recording))
        if list(wanted) == [_VEC]:
            warnings += model.unreliable_notes("arousal", recording)
            return replace(done, warnings=warnings), {
                _VEC: partial(write_vec, probabilities=model.predict(recording))
            }

        scoring = self._scoring(stored)
        recording, estimates = replace(recording, labels=scoring.labels), estimate(model, recording)
        night = analyse(
            recording,
            estimates,
            model.name,
            self.threshold,
            use_scoring=self.use_scoring,
            candidates=self.candidates,
            hypopnea_rule=self.hypopnea_rule,
        )
        warnings += night.warnings
        if review := scoring.labels and scoring.labels.review:
            done = replace(done, mapping=[*done.mapping, describe_review(review)])
        notes = [one for one in scoring.notes if self.use_scoring or _REPORT in wanted or "review" in one]
        writers: Writers = {
            _VEC: partial(write_vec, probabilities=estimates.arousal),
            _NPZ: partial(_write_npz, recording=recording, estimates=estimates),
            _SUMMARY: partial(write_json, content=night.summary),
        }
        for form, ending in ENDINGS.items():
            writers[ending] = partial(
                write_events,
                form=form,
                events=night.select(self.event_kinds),
                sampling_frequency=recording.sampling_frequency,
                start=recording.start,
                with_eeg_arousals=self.use_scoring,
            )
        if _REPORT in wanted:
            from snooze.outputs.night_report import write_night_report

            if scoring.labels and (
                scoring.labels.review
                or (
                    self.use_scoring
                    and (scoring.target_notes or SCORED_RERA in scoring.labels.events or self.candidates)
                )
            ):
                # RERAs are being added to this scoring, so it is no reference to compare the list with.
                unknown = np.full_like(scoring.labels.arousals, UNKNOWN)
                recording = replace(recording, labels=replace(scoring.labels, arousals=unknown))
            else:
                notes = [*notes, *scoring.target_notes]
            shown = [
                *(without_quotes(one) if one in night.warnings else one for one in warnings),
                *map(without_quotes, notes),
            ]
            writers[_REPORT] = partial(
                write_night_report,
                recording=recording,
                estimates=estimates,
                night=night,
                warnings=shown,
                digest=samples_digest(stored.path),
                likeliest_first=bool(self.candidates),
            )
        is_unused = not self.use_scoring and has_unused_scoring(recording) and set(wanted) != {_NPZ}
        return replace(
            done, warnings=[*warnings, *notes], summary=night.summary, has_unused_scoring=is_unused
        ), writers

    def _scoring(self, stored: StoredRecord) -> Scoring:
        """Unless the result is to rest on it, faulty scoring must not cost the prediction."""
        try:
            return read_scoring(stored, self.reader.scoring)
        except (SnoozeError, OSError) as error:
            if self.use_scoring:
                raise
            path, colon, cause = describe(error).partition(": ")
            notes, labels = [f"reference labels left out: {Path(path).name}{colon}{cause}"], None
            # A fault in the lab's scoring must not cost the scorer's decisions.
            with suppress(SnoozeError, OSError):
                if review := read_review(stored, self.reader.scoring, notes):
                    labels = Labels(np.full(stored.sample_count, UNKNOWN, np.int8), review=review)
            return Scoring(labels, {}, notes)


def _write_npz(path: Path, recording: Recording, estimates: Estimates) -> None:
    """Each output at the middle of each second. One that is not usable with the night's channels is NaN."""
    outputs = {"arousal": estimates.arousal[recording.middles_of_seconds()], **estimates.side}
    unknown = np.full(math.ceil(recording.duration_seconds), np.nan)
    arrays: dict[str, Any] = {name: outputs.get(name, unknown).astype(np.float16) for name in TASKS}
    with path.open("wb") as file:
        np.savez_compressed(file, rate=1.0, **arrays)


class Receipt:
    def __init__(self, folder: Path, name: str) -> None:
        self._path = folder / _RECEIPTS / f"{name}.json"
        # A lost or damaged receipt only means that the work is done again.
        try:
            self._stamps = {
                ending: stamp for ending, stamp in json.loads(self._path.read_text()).items() if stamp
            }
        except (OSError, ValueError, AttributeError):
            self._stamps = {}

    def is_current(self, ending: str, key: str, output: Path) -> bool:
        return output.is_file() and self._stamps.get(ending) == _stamp(key, output)

    def write(self, ending: str, key: str, output: Path, writer: Callable[[Path], None]) -> None:
        """Stamped before it gets its name: after that, the file there may be another run's."""
        remove_partials(output)
        with atomic_file(output) as temporary:
            writer(temporary)
            self._stamps[ending] = _stamp(key, temporary)

    def save(self) -> None:
        remove_partials(self._path)
        write_json(self._path, self._stamps)


def _stamp(key: str, file: Path) -> str:
    facts = file.stat()
    return digest(key, facts.st_size, facts.st_mtime_ns, facts.st_ino)
