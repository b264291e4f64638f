"""What each record is, found without reading its samples: its length, and a digest of its content."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from snooze.labels.labelled import Reader
from snooze.records.provenance import kind_of
from snooze.records.reading import fingerprint, open_record
from snooze.system.files import digest, sha256, write_json
from snooze_training.data.clips import Clip, read_clips


@dataclass(frozen=True)
class Source:
    """`content` stays the same when the files are moved or touched. `person` keeps records in one split."""

    path: Path
    content: str
    seconds: float
    clips: tuple[Clip, ...] = ()
    person: str = ""

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def kind(self) -> str:
        return kind_of(self.name)


@dataclass(frozen=True)
class Surveyor:
    """Called with a record, here or on a worker. `folder` remembers checksums, which take a while."""

    folder: Path
    reader: Reader

    def __call__(self, record: Path) -> Source:
        stored, scoring = open_record(record), self.reader.scoring
        clips = tuple(read_clips(stored.path))
        checksums = self._checksums([*stored.files, *scoring.files(stored.path)])
        content = digest(
            stored.path.stem, checksums, clips, self.reader.channels, scoring.event_names, scoring.truly_none
        )
        return Source(stored.path, content, stored.sample_count / stored.sampling_frequency, clips)

    def _checksums(self, files: list[Path]) -> list[str]:
        # The change time catches a rewrite that kept its date.
        memo = self.folder / f"{digest(fingerprint(files), [file.stat().st_ctime_ns for file in files])}.json"
        with suppress(OSError, ValueError):
            return list(json.loads(memo.read_text()))
        checksums = list(map(sha256, files))
        write_json(memo, checksums)
        return checksums
