"""What identifies a training record without reading its samples: its length and a digest of its content."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.annotations.reader import RecordReader
from snooze.records.formats import fingerprint, open_record, samples_digest
from snooze.records.provenance import OTHER, provenance_of
from snooze.system.files import digest, sha256, write_json
from snooze.tasks import RERA_TARGET
from snooze_training.data.clips import Clip, read_clips


@dataclass(frozen=True)
class TrainingRecord:
    """`content` stays the same when the files are moved or touched. `person` keeps records in one split."""

    path: Path
    content: str
    seconds: float
    clips: tuple[Clip, ...] = ()
    person: str = ""
    kind: str = OTHER  # its provenance
    samples: str = ""  # a digest of its samples alone, which a renamed copy shares

    @property
    def name(self) -> str:
        return self.path.stem


@dataclass(frozen=True)
class RecordIdentifier:
    """Called with a record, here or on a worker. `folder` remembers checksums, which take a while."""

    folder: Path
    reader: RecordReader

    def __call__(self, record: Path) -> TrainingRecord:
        stored, scoring = open_record(record), self.reader.scoring
        clips = tuple(read_clips(stored.path))
        checksums = self._checksums([*stored.files, *scoring.files(stored.path)])
        # Options that release 0.2.0 lacked count only when they are used, so that its runs still resume.
        newer = [scoring.target == RERA_TARGET, scoring.stage_codes, scoring.epoch_seconds]
        options = [
            self.reader.channels,
            scoring.event_names,
            scoring.truly_none,
            *(newer if any(newer) else ()),
        ]
        content = digest(stored.path.stem, checksums, clips, *options)
        return TrainingRecord(
            stored.path,
            content,
            stored.sample_count / stored.sampling_frequency,
            clips,
            kind=provenance_of(stored.path),
            samples=samples_digest(stored.path),
        )

    def _checksums(self, files: list[Path]) -> list[str]:
        # The change time catches a rewrite that kept its date.
        memo = self.folder / f"{digest(fingerprint(files), [file.stat().st_ctime_ns for file in files])}.json"
        with suppress(OSError, ValueError):
            return list(json.loads(memo.read_text()))
        checksums = list(map(sha256, files))
        write_json(memo, checksums)
        return checksums
