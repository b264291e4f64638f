"""Predicting one record of a cohort, unless its outputs are already up to date."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.frozen.model import ModelSource
from snooze.labels.labelled import Reader
from snooze.labels.reference import read_scoring
from snooze.labels.scored import without_quotes
from snooze.outputs.events import ENDINGS, find_regions, write_events
from snooze.records.reading import fingerprint, load_recording, mapping_lines, open_record
from snooze.records.recording import Recording
from snooze.records.stored import StoredRecord
from snooze.system.files import digest, remove_partials, write_json
from snooze.vec import write_vec
from snooze.version import __version__

_RECEIPTS, _VEC, _REPORT = ".snooze", ".vec", ".html"


@dataclass(frozen=True)
class Done:
    name: str
    was_up_to_date: bool = False
    mapping: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Predictor:
    """Called with a record, here or on a worker.

    A receipt, written last, ties each output to the input, model and options that made it.
    """

    model: ModelSource
    folder: Path
    threshold: float
    reader: Reader = field(default_factory=Reader)
    event_formats: Sequence[str] = ()
    report: bool = False
    force: bool = False

    def __call__(self, record: Path) -> Done:
        stored = open_record(record)
        name, keys = stored.path.stem, self._keys(stored)
        paths = {ending: self.folder / f"{name}{ending}" for ending in keys}
        receipt_path = self.folder / _RECEIPTS / f"{name}.json"
        receipt = _read_receipt(receipt_path)
        stale = [
            ending
            for ending in keys
            if self.force or receipt.get(ending) != _stamp(keys[ending], paths[ending])
        ]
        if not stale:
            return Done(name, was_up_to_date=True)
        for path in (*paths.values(), receipt_path):
            remove_partials(path)
        done = self._write(stored, {ending: paths[ending] for ending in stale})
        write_json(receipt_path, receipt | {ending: _stamp(keys[ending], paths[ending]) for ending in stale})
        return done

    def _keys(self, stored: StoredRecord) -> dict[str, str]:
        """What each wanted output depends on. The change time catches a rewrite that kept its date."""
        changed = [file.stat().st_ctime_ns for file in stored.files]
        vec = digest(
            __version__, self.model.identity, fingerprint(stored.files), changed, self.reader.channels
        )
        keys = {_VEC: vec} | {ENDINGS[kind]: digest(vec, self.threshold) for kind in self.event_formats}
        if self.report:
            keys[_REPORT] = digest(
                vec, self.threshold, fingerprint(self.reader.scoring.files(stored.path)), self.reader.scoring
            )
        return keys

    def _write(self, stored: StoredRecord, paths: Mapping[str, Path]) -> Done:
        model, recording = self.model.load(), load_recording(stored.path, channels=self.reader.channels)
        if _REPORT in paths:
            recording = self._with_labels(stored, recording)
        warnings = [*recording.warnings, *model.stand_in_notes(recording)]
        outputs = model.predict_outputs(recording, model.outputs if _REPORT in paths else ["arousal"])
        if _VEC in paths:
            write_vec(paths[_VEC], outputs["arousal"])
        rate = recording.sampling_frequency
        regions = find_regions(outputs["arousal"], rate, self.threshold) if set(paths) != {_VEC} else []
        for kind, ending in ENDINGS.items():
            if ending in paths:
                write_events(paths[ending], kind, regions, rate)
        if _REPORT in paths:
            from snooze.outputs.night_report import write_night_report

            write_night_report(
                paths[_REPORT],
                recording,
                outputs,
                regions,
                method=model.name,
                threshold=self.threshold,
                warnings=list(map(without_quotes, warnings)),
            )
        return Done(recording.name, mapping=mapping_lines(recording), warnings=warnings)

    def _with_labels(self, stored: StoredRecord, recording: Recording) -> Recording:
        """Labels only decorate a report, so bad ones must not cost the prediction."""
        try:
            found = read_scoring(stored, self.reader.scoring)
            labels, notes = found.labels, found.notes
        except SnoozeError as error:
            labels, notes = (
                None,
                [f"reference labels left out: {str(error).replace(f'{stored.path.parent}/', '')}"],
            )
        return replace(recording, labels=labels, warnings=(*recording.warnings, *notes))


def _stamp(key: str, output: Path) -> str:
    return digest(key, output.stat().st_size, output.stat().st_mtime_ns) if output.is_file() else ""


def _read_receipt(path: Path) -> dict[str, str]:
    """A lost or damaged receipt only means that the work is done again."""
    try:
        return {ending: stamp for ending, stamp in json.loads(path.read_text()).items() if stamp}
    except (OSError, ValueError, AttributeError):
        return {}
