"""Writing a night's events, summary and report beside its probabilities, unless they are up to date."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

from snooze.cohort.predictor import NPZ, VEC, Formatters, Prediction, Predictor, probability_formatters
from snooze.cohort.receipts import RECEIPTS
from snooze.common.tasks import SIDE_TASKS
from snooze.inference.estimates import estimate
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.outputs.event_files import ENDINGS, write_events
from snooze.lab.reading import LabFiles
from snooze.lab.review.collection import describe_review
from snooze.metrics.detection import TARGET
from snooze.records import identity
from snooze.records.recording import mapping_lines
from snooze.system import our_files
from snooze.system.files import digest, write_json
from snooze.system.writer import IsOurs

_REPORT = ".html"
# A night's summary is kept with its receipt, so that a resumed run can still give the whole table.
_SUMMARY = ".summary"


@dataclass(frozen=True)
class LabPredictor(Predictor):
    """A Predictor that also reads the night's scoring and review, and writes what a lab asked for."""

    endings: ClassVar[Mapping[str, IsOurs | None]] = {
        **Predictor.endings,
        _SUMMARY: None,
        _REPORT: our_files.is_page,
        ENDINGS["csv"]: our_files.is_event_table,
        ENDINGS["edf"]: our_files.is_event_edf,
        ENDINGS["wfdb"]: our_files.is_event_wfdb,
    }

    options: NightOptions = field(default_factory=NightOptions)
    event_formats: Sequence[str] = ()
    event_kinds: Sequence[str] = (TARGET,)
    report: bool = False
    summary: bool = False
    borrows: bool = True

    def path(self, name: str, ending: str) -> Path:
        folder = self.folder / RECEIPTS if ending == _SUMMARY else self.folder
        return folder / f"{name}{ending}"

    def __call__(self, record: Path) -> Prediction:
        files = self.reader.open(record)
        lab_files = LabFiles(files)
        kept = self.path(files.name, _SUMMARY)
        kept_summary = kept.read_bytes() if self.summary and kept.is_file() else b""
        keys = self.keys(files) | self._lab_keys(lab_files)
        prediction = self.update(files, keys, partial(self._analyse, lab_files), lab_files.paths)
        if self.summary and not prediction.summary:
            return replace(prediction, summary=json.loads(kept_summary))
        return prediction

    def _lab_keys(self, files: LabFiles) -> dict[str, str]:
        scoring = None
        # A review is compared with the scoring, and --scorer chooses within it.
        needs_scoring = self.options.use_scoring or bool(files.review_paths)
        if needs_scoring or self.report:
            scoring = digest(identity.of_files(files.scoring_paths), self.reader.scoring)
        night = digest(
            self.estimates_key(files.night),
            asdict(self.options),
            self.borrows,
            [location.name for location in self.model.locations],
            identity.of_files(files.review_paths),
            scoring if needs_scoring else None,
        )
        keys = {ENDINGS[form]: digest(night, self.event_kinds) for form in self.event_formats}
        if self.report:
            keys[_REPORT] = digest(night, scoring)
        if self.summary:
            keys[_SUMMARY] = night
        return keys

    def _analyse(self, files: LabFiles, wanted: Sequence[str]) -> tuple[Prediction, Formatters]:
        if set(wanted) <= {VEC, NPZ}:
            return self.predict(files.night, wanted)
        use_scoring = self.options.use_scoring
        # Unless the result is to rest on it, faulty scoring must not cost the prediction.
        recording = files.add_to(files.night.read_unlabelled(), forgives=not use_scoring)
        estimates = estimate(self.model.load(), recording, borrows=self.borrows)
        night = analyse(recording, estimates, self.options)
        formatters = probability_formatters(recording, estimates)
        formatters[_SUMMARY] = partial(write_json, content=night.summary)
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
            from snooze.lab.outputs.night_report import write_night_report

            # The report shows the scoring even where no figure rests on it.
            notes = list(dict.fromkeys([*notes, *(recording.scoring.warnings if recording.scoring else ())]))
            formatters[_REPORT] = lambda path: write_night_report(
                path, night, recording, estimates, notes, files.night
            )
        lines = mapping_lines(recording)
        if night.review:
            lines.append(describe_review(night.review, night.reras))
        has_side_labels = bool(recording.labels and set(recording.labels.tasks) & set(SIDE_TASKS))
        has_unused_scoring = has_side_labels and not use_scoring
        return Prediction(recording.name, False, lines, notes, night.summary, has_unused_scoring), formatters
