"""Exporting one night's reviewed RERAs for the lab's own software."""

import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.cohort.reading import NightFiles, RecordReader
from snooze.cohort.receipts import RECEIPTS, Receipt
from snooze.common.notes import Note
from snooze.common.spans import as_spans
from snooze.common.words import counted
from snooze.errors import SnoozeError
from snooze.inference.estimates import Estimates, estimate
from snooze.inference.model import ModelSource
from snooze.lab.night.night import NightOptions, analyse
from snooze.lab.outputs.lab_files import CANDIDATE_NAME, ENCODERS, RERA_NAME, exported_events
from snooze.lab.reading import LabFiles
from snooze.lab.review.collection import describe_review, reviews_in
from snooze.lab.review.decisions import DISPUTED, UNDECIDED
from snooze.lab.review.differences import conflict_notes, overlap_notes
from snooze.labels.scoring import AS_SCORED
from snooze.system.files import sha256, write_text
from snooze.system.writer import Writer


@dataclass(frozen=True)
class Exported:
    name: str
    files: Sequence[Path]
    lines: Sequence[str]
    notes: Sequence[Note]


@dataclass(frozen=True)
class Exporter:
    """Writes a record's RERAs into `folder`. With a `model`, the undecided candidates are written too."""

    folder: Path
    formats: Sequence[str]
    reader: RecordReader
    options: NightOptions
    with_scoring: bool = False
    model: ModelSource | None = None
    inputs: Sequence[Path] = ()  # the files that the command reads for every night
    results: Sequence[Path] = ()  # folders that may hold the nights' reports

    def targets(self, names: Iterable[str]) -> list[Path]:
        """List every file that may be written for the nights of these names."""
        exports = [self.folder / f"{name}.rera.{form}" for name in names for form in ENCODERS]
        return [*exports, *map(_checksums_of, exports)]

    def _report_folders(self, files: NightFiles) -> list[Path]:
        """Keep the folders of this very recording's results.

        A receipt no longer fits once the lab has saved annotations in the recording, but a review does.
        """
        return [
            folder
            for folder in self.results
            if Receipt(folder, files.name).samples_digest == files.samples_digest
            or files.signals_digest in reviews_in(folder, self.reader.scoring.run)
        ]

    def __call__(self, record: Path) -> Exported:
        files = self.reader.open(record)
        lab_files = LabFiles(files, self._report_folders(files))
        needs_signals = self.model is not None or self.options.hypopnea_rule != AS_SCORED
        recording = lab_files.add_to(files.read_unlabelled(signals=needs_signals))
        if not (recording.review or self.model or (self.with_scoring and recording.labels)):
            raise SnoozeError(
                f"{files.stored.path}: {_no_review(lab_files)}. If there is none yet, save one from its "
                "report, or add --undecided"
            )
        estimates = estimate(self.model.load(), recording) if self.model else Estimates.of_no_model()
        night = analyse(recording, estimates, self.options)
        events = exported_events(night, with_scoring=self.with_scoring, undecided=self.model is not None)
        writer = Writer([*self.inputs, *files.stored.files, *lab_files.paths], clears_leftovers=False)
        targets = [self.folder / f"{files.name}.rera.{form}" for form in self.formats]
        for form, target in zip(self.formats, targets, strict=True):
            _write(writer, target, ENCODERS[form](events, night))
        Receipt(self.folder, files.name).save(files.samples_digest)

        names = [event.name for event in events]
        counts = counted(names.count(RERA_NAME), RERA_NAME)
        notes = [*recording.notes, *(recording.scoring.warnings if recording.scoring else ())]
        wake = as_spans((stage.start, stage.stop) for stage in night.stages if stage.name == "W")
        notes += [*conflict_notes(night.reras), *overlap_notes(night.reras, wake)]
        if self.model:
            counts += f" and {counted(names.count(CANDIDATE_NAME), CANDIDATE_NAME)}"
        else:
            states = [rera.state for rera in night.reras]
            for state, noun in ((UNDECIDED, "undecided candidate"), (DISPUTED, "disputed RERA")):
                if state in states:
                    notes.append(
                        Note(f"the export leaves out {counted(states.count(state), noun)}; see --undecided")
                    )
        if self.with_scoring and recording.scoring:
            doubts = recording.scoring.doubts
            notes += [Note.of(f"check the exported {figure}: ", why) for figure, why in doubts.items()]
        lines = []
        if night.review:
            lines.append(describe_review(night.review, night.reras))
            lines.append(f"review found in {_listed(path.parent for path in night.review.paths)}")
        else:
            notes.append(Note(_no_review(lab_files)))
        return Exported(files.name, targets, [*lines, f"exported {counts}"], notes)


def _listed(folders: Iterable[Path]) -> str:
    return ", ".join(dict.fromkeys(str(folder.resolve()) for folder in folders))


def _no_review(files: LabFiles) -> str:
    return (
        f"has no review in {_listed(files.review_folders)}, so no decision is exported; "
        "name the folder of a saved review with --reviews"
    )


def results_near(places: Iterable[Path]) -> list[Path]:
    """List the folders of Snooze's results among these folders and those directly in them."""
    found = []
    for place in dict.fromkeys(places):
        with suppress(OSError):
            found += [folder for folder in (place, *place.iterdir()) if os.access(folder / RECEIPTS, os.R_OK)]
    return sorted(set(found))


def _checksums_of(export: Path) -> Path:
    return export.parent / RECEIPTS / f"{export.name}.sha256"


def _write(writer: Writer, target: Path, content: bytes) -> None:
    """Write an export. Only an earlier one is replaced, and only if nobody has changed it since."""
    checksum = hashlib.sha256(content).hexdigest()
    known = [checksum]
    with suppress(OSError):
        known += _checksums_of(target).read_text().split()
    with writer.file(target, lambda path: sha256(path) in known and not path.is_symlink()) as temporary:
        # Both are on the receipt while the file is replaced, in case that fails.
        write_text(_checksums_of(target), f"{checksum}\n{sha256(target) if target.is_file() else ''}")
        temporary.write_bytes(content)
