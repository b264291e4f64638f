"""Predicting one record of a cohort, unless its outputs are already up to date."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from snooze.cohort.reading import NightFiles, RecordReader
from snooze.cohort.receipts import RECEIPTS, Receipt
from snooze.common.notes import Note
from snooze.common.tasks import RERA_TARGET, SIDE_TASKS
from snooze.inference.estimates import Estimates, estimate, fallback_model
from snooze.inference.model import ModelSource
from snooze.lab.night.night import Night, NightOptions, analyse
from snooze.lab.outputs.event_files import ENDINGS, write_events
from snooze.lab.review.collection import describe_review
from snooze.labels.rule import labels_of
from snooze.metrics.detection import TARGET
from snooze.metrics.probabilities_file import write_probabilities
from snooze.metrics.vec import write_vec
from snooze.records import identity
from snooze.records.recording import Recording, mapping_lines
from snooze.system import our_files
from snooze.system.files import digest, write_json
from snooze.system.writer import IsOurs, Writer
from snooze.version import __version__

_VEC = ".vec"
_NPZ = ".probabilities.npz"
_REPORT = ".html"
# A night's summary is kept with its receipt, so that a resumed run can still give the whole table.
_SUMMARY = ".summary"
_PROBABILITY_ENDINGS = {"vec": [_VEC], "npz": [_NPZ], "none": []}
_IS_OURS: dict[str, IsOurs] = {
    _NPZ: our_files.is_probabilities,
    _REPORT: our_files.is_page,
    ENDINGS["csv"]: our_files.is_event_table,
    ENDINGS["edf"]: our_files.is_event_edf,
    ENDINGS["wfdb"]: our_files.is_event_wfdb,
}
Formatters = dict[str, Callable[[Path], None]]  # by ending


@dataclass(frozen=True)
class Prediction:
    """What there is to tell of one night. `lines` say which signals and which review were taken."""

    name: str
    was_up_to_date: bool = False
    lines: Sequence[str] = ()
    notes: Sequence[Note] = ()
    summary: Mapping[str, Any] | None = None
    has_unused_scoring: bool = False


@dataclass(frozen=True)
class Predictor:
    """Writes a record's outputs into `folder`. It is called with the record, here or on a worker."""

    model: ModelSource
    folder: Path
    reader: RecordReader = field(default_factory=RecordReader)
    options: NightOptions = field(default_factory=NightOptions)
    probabilities: str = "vec"
    event_formats: Sequence[str] = ()
    event_kinds: Sequence[str] = (TARGET,)
    report: bool = False
    summary: bool = False
    force: bool = False

    def targets(self, names: Iterable[str]) -> list[Path]:
        """List every file that may be written for the nights of these names."""
        endings = [_VEC, _SUMMARY, *_IS_OURS]
        return [
            path
            for name in names
            for path in (
                self.folder / RECEIPTS / f"{name}.json",
                *(self._path(name, ending) for ending in endings),
            )
        ]

    def __call__(self, record: Path) -> Prediction:
        files = self.reader.open(record)
        keys = self._keys(files)
        paths = {ending: self._path(files.name, ending) for ending in keys}
        receipt = Receipt(self.folder, files.name)
        kept_summary = paths[_SUMMARY].read_bytes() if self.summary and paths[_SUMMARY].is_file() else b""
        stale = [
            ending
            for ending in keys
            if self.force or not receipt.is_current(ending, keys[ending], paths[ending])
        ]
        prediction = Prediction(files.name, was_up_to_date=True)
        if stale:
            inputs = files.stored.files if stale == [_VEC] else files.paths
            writer = Writer([*inputs, *self.model.answer_files(files.name)], clears_leftovers=False)
            for ending in stale:
                writer.check(paths[ending], _IS_OURS.get(ending))
            prediction, formatters = (
                self._vec_alone(files) if stale == [_VEC] else self._analyse(files, stale)
            )
            for ending in stale:
                with writer.file(paths[ending], _IS_OURS.get(ending)) as temporary:
                    formatters[ending](temporary)
                    receipt.stamp(ending, keys[ending], temporary)
            receipt.save(files.samples_digest)
        if self.summary and not prediction.summary:
            return replace(prediction, summary=json.loads(kept_summary))
        return prediction

    def _path(self, name: str, ending: str) -> Path:
        folder = self.folder / RECEIPTS if ending == _SUMMARY else self.folder
        return folder / f"{name}{ending}"

    def _keys(self, files: NightFiles) -> dict[str, str]:
        """Digest what each wanted output depends on."""
        large_files = [*files.stored.files, *self.model.answer_files(files.name)]
        signals = [files.samples_digest, *map(identity.of_large_file, large_files)]
        vec = digest(__version__, self.model.identity, signals, self.reader.channels)
        keys = dict.fromkeys(_PROBABILITY_ENDINGS[self.probabilities], vec)
        if not (self.event_formats or self.report or self.summary or _NPZ in keys):
            return keys
        outputs = digest(vec, fallback_model().identity)
        scoring = None
        # A review is compared with the scoring, and --scorer chooses within it.
        needs_scoring = self.options.use_scoring or bool(files.review_paths)
        if needs_scoring or self.report:
            scoring = digest(identity.of_files(files.scoring_paths), self.reader.scoring)
        night = digest(
            outputs,
            asdict(self.options),
            [location.name for location in self.model.locations],
            identity.of_files(files.review_paths),
            scoring if needs_scoring else None,
        )
        for form in self.event_formats:
            keys[ENDINGS[form]] = digest(night, self.event_kinds)
        if _NPZ in keys:
            keys[_NPZ] = outputs
        if self.report:
            keys[_REPORT] = digest(night, scoring)
        if self.summary:
            keys[_SUMMARY] = night
        return keys

    def _vec_alone(self, files: NightFiles) -> tuple[Prediction, Formatters]:
        model = self.model.load()
        recording = files.read_signals()
        notes = [
            *recording.notes,
            *model.stand_in_notes(recording),
            *model.unreliable_notes("arousal", recording),
        ]
        prediction = Prediction(files.name, lines=mapping_lines(recording), notes=notes)
        return prediction, {_VEC: partial(write_vec, probabilities=model.predict(recording))}

    def _analyse(self, files: NightFiles, wanted: Sequence[str]) -> tuple[Prediction, Formatters]:
        use_scoring = self.options.use_scoring
        # Unless the result is to rest on it, faulty scoring must not cost the prediction.
        recording = files.read(forgives_scoring=not use_scoring)
        estimates = estimate(self.model.load(), recording)
        night = analyse(recording, estimates, self.options)
        each_second = {**night.probabilities, "arousal": estimates.arousal[recording.middles_of_seconds()]}
        formatters: Formatters = {
            _VEC: partial(write_vec, probabilities=estimates.arousal),
            _NPZ: partial(write_probabilities, each_second=each_second),
            _SUMMARY: partial(write_json, content=night.summary),
        }
        for form, ending in ENDINGS.items():
            formatters[ending] = partial(
                write_events,
                form=form,
                events=night.select(self.event_kinds),
                sampling_frequency=recording.sampling_frequency,
                start=night.start,
                with_eeg_arousals=use_scoring,
            )
        notes = night.notes
        if _REPORT in wanted:
            notes, formatters[_REPORT] = self._report(files, recording, estimates, night)
        lines = mapping_lines(recording)
        if night.review:
            lines.append(describe_review(night.review))
        has_side_labels = bool(recording.labels and set(recording.labels.tasks) & set(SIDE_TASKS))
        has_unused_scoring = has_side_labels and not use_scoring and list(wanted) != [_NPZ]
        return Prediction(files.name, False, lines, notes, night.summary, has_unused_scoring), formatters

    def _report(
        self, files: NightFiles, recording: Recording, estimates: Estimates, night: Night
    ) -> tuple[list[Note], Callable[[Path], None]]:
        """Return the report's warnings and its formatter.

        It shows the scoring even where no figure rests on it.
        """
        from snooze.lab.night.comparison import compare
        from snooze.lab.outputs.night_report import write_night_report

        scoring = recording.scoring
        notes = list(dict.fromkeys([*night.notes, *(scoring.warnings if scoring else ())]))
        is_any_arousal = self.reader.scoring.target not in (None, RERA_TARGET)
        reference = recording
        if scoring and not (scoring.is_challenges or scoring.label_file or is_any_arousal):
            # A plain EEG arousal is no RERA that the model could have missed.
            reference = replace(recording, labels=labels_of(scoring, None, reras_only=True))
        comparison = compare(night, reference, estimates)
        digests = (files.signals_digest, files.samples_digest)
        title = "arousal" if is_any_arousal else "RERA"
        return notes, lambda path: write_night_report(
            path, night, recording, comparison, notes, digests, title
        )
