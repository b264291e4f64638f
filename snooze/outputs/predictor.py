"""Predicting one record of a cohort, unless its outputs are already up to date."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from snooze.errors import SnoozeError, describe
from snooze.events.estimates import estimate, lender
from snooze.events.finding import TARGET
from snooze.events.night import analyse
from snooze.frozen.model import ModelSource
from snooze.labels.labelled import Reader
from snooze.labels.reference import read_scoring
from snooze.labels.scored import without_quotes
from snooze.outputs import receipts
from snooze.outputs.event_files import ENDINGS, write_events
from snooze.records.reading import fingerprint, load_recording, mapping_lines, open_record
from snooze.records.recording import Labels
from snooze.records.stored import StoredRecord
from snooze.system.files import digest, write_json
from snooze.vec import write_vec
from snooze.version import __version__

_VEC, _REPORT, _SUMMARY = ".vec", ".html", ".summary"
Writers = dict[str, Callable[[Path], None]]  # by ending


@dataclass(frozen=True)
class Done:
    name: str
    was_up_to_date: bool = False
    mapping: Sequence[str] = ()
    warnings: Sequence[str] = ()
    summary: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Predictor:
    """Called with a record, here or on a worker."""

    model: ModelSource
    folder: Path
    threshold: float
    reader: Reader = field(default_factory=Reader)
    event_formats: Sequence[str] = ()
    event_kinds: Sequence[str] = (TARGET,)
    report: bool = False
    summary: bool = False
    force: bool = False

    def __call__(self, record: Path) -> Done:
        stored = open_record(record)
        name, keys = stored.path.stem, self._keys(stored)
        # A night's summary is kept with its receipt, so that a resumed run can still give the whole table.
        paths = {one: self.folder / (receipts.FOLDER * (one == _SUMMARY)) / f"{name}{one}" for one in keys}
        receipt = receipts.Receipt(self.folder, name)
        kept = paths[_SUMMARY].read_bytes() if self.summary and paths[_SUMMARY].is_file() else b""
        stale = [one for one in keys if self.force or not receipt.vouches_for(one, keys[one], paths[one])]
        done = Done(name, was_up_to_date=True)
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
        if not (self.event_formats or self.report or self.summary):
            return {_VEC: vec}
        night = digest(
            vec, self.threshold, lender().identity, [name for _, name in self.model.folders_and_names]
        )
        keys = {_VEC: vec} | {ENDINGS[form]: digest(night, self.event_kinds) for form in self.event_formats}
        if self.report:
            keys[_REPORT] = digest(
                night, fingerprint(self.reader.scoring.files(stored.path)), self.reader.scoring
            )
        return keys | ({_SUMMARY: night} if self.summary else {})

    def _predict(self, stored: StoredRecord, wanted: Sequence[str]) -> tuple[Done, Writers]:
        model, recording = self.model.load(), load_recording(stored.path, channels=self.reader.channels)
        warnings = [*recording.warnings, *model.stand_in_notes(recording)]
        done = Done(recording.name, mapping=mapping_lines(recording))
        if list(wanted) == [_VEC]:
            warnings += model.objections("arousal", recording)
            return replace(done, warnings=warnings), {
                _VEC: partial(write_vec, probabilities=model.predict(recording))
            }

        estimates = estimate(model, recording)
        night, warnings = (
            analyse(recording, estimates, model.name, self.threshold),
            [*warnings, *estimates.notes],
        )
        listed, rate = night.select(self.event_kinds), recording.sampling_frequency
        writers: Writers = {
            _VEC: partial(write_vec, probabilities=estimates.arousal),
            _SUMMARY: partial(write_json, content=night.summary),
        }
        for form, ending in ENDINGS.items():
            writers[ending] = partial(
                write_events, form=form, events=listed, sampling_frequency=rate, start=recording.start
            )
        if _REPORT in wanted:
            from snooze.outputs.night_report import write_night_report

            labels, notes = self._labels(stored)
            shown, warnings = [*warnings, *map(without_quotes, notes)], [*warnings, *notes]
            writers[_REPORT] = partial(
                write_night_report,
                recording=replace(recording, labels=labels),
                estimates=estimates,
                night=night,
                warnings=shown,
            )
        return replace(done, warnings=warnings, summary=night.summary), writers

    def _labels(self, stored: StoredRecord) -> tuple[Labels | None, Sequence[str]]:
        """Labels only decorate a report, so bad ones must not cost the prediction."""
        try:
            found = read_scoring(stored, self.reader.scoring)
        except (SnoozeError, OSError) as error:
            path, colon, cause = describe(error).partition(": ")
            return None, [f"reference labels left out: {Path(path).name}{colon}{cause}"]
        return found.labels, found.notes
