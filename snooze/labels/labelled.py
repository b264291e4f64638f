"""A recording with its labels, for scoring and training."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from snooze.errors import SnoozeError
from snooze.labels.reference import ScoringOptions, read_scoring
from snooze.records.reading import load_recording, open_record
from snooze.records.recording import Labels, Recording


@dataclass(frozen=True)
class Reader:
    """How the user wants records read."""

    channels: Mapping[str, str] = field(default_factory=dict)
    scoring: ScoringOptions = field(default_factory=ScoringOptions)

    def labelled(self, record: Path) -> tuple[Recording, Labels]:
        recording = load_recording(record, channels=self.channels)
        found = read_scoring(open_record(record), self.scoring)
        if found.labels is None or not found.labels.tasks:
            where = " or ".join(map(str, self.scoring.paths))
            cause = (
                f"no file in {where} is named after it" if where else "name its scoring with --scoring PATH"
            )
            raise SnoozeError(f"{record}: has no reference labels; {'; '.join(found.notes[:3]) or cause}")
        return replace(
            recording, labels=found.labels, warnings=(*recording.warnings, *found.notes)
        ), found.labels
